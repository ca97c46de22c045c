"""The paper's own case: a linear system with true weights, factored once for all realizations."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from millispeckle import compiled
from millispeckle.arrays import Array, Cube
from millispeckle.config.experiment import LINEAR_ESTIMATORS, Experiment
from millispeckle.fit.bound import growth
from millispeckle.fit.design import Design
from millispeckle.fit.fitted import Fitted
from millispeckle.fit.problem import Problem
from millispeckle.fit.reported import Reporter
from millispeckle.fit.result import describe
from millispeckle.instrument.parts import Instrument
from millispeckle.progress import counted
from millispeckle.recording import Chunk, Recording, take
from millispeckle.solver.curvature import Curvature
from millispeckle.solver.steps import Solution
from millispeckle.solver.sums import Sums
from millispeckle.solver.terms import Term

_PREFIX = "sums_"
_READ_FRAMES = 64


def shares_weights(experiment: Experiment, estimator: str) -> bool:
    """Whether HᵀWH is the same for every realization."""
    return estimator in LINEAR_ESTIMATORS and experiment.weights == "truth"


class Scores(NamedTuple):
    """Sums at the start, for each realization of a batch."""

    names: list[str]
    score: Array
    """(realization, unknown)."""
    chi2: Array
    residual: Array
    """(realization, channel, pixel)."""


class SharedWeights:
    """`recording.truth` gives the weights."""

    def __init__(self, experiment: Experiment | Instrument, estimator: str, recording: Recording) -> None:
        self._problem = Problem(Design(experiment, estimator), replace(recording, frames=None))

    def __len__(self) -> int:
        """The number of unknowns."""
        return len(self._problem.model.unknowns)

    def factor(self) -> xr.Dataset:
        """HᵀWH, with the analytic covariance that it implies."""
        dataset, sums = growth(self._problem, self._problem.model.unknowns.start)
        return dataset.merge(sums.to_dataset(_PREFIX))

    def scores(self, realizations: Sequence[Cube]) -> Scores:
        """One pass over H serves the whole batch, and any estimator whose unknowns are among ours."""
        problem, count = self._problem, len(realizations)
        unknowns, total = problem.model.unknowns, len(problem.recording)
        terms = problem.model.at(unknowns.start)
        shapes = (count, len(unknowns)), (count,), (count, *problem.shape)
        into = Scores(unknowns.names, *(np.zeros(shape) for shape in shapes))
        runs = (np.arange(start, min(start + _READ_FRAMES, total)) for start in range(0, total, _READ_FRAMES))
        for rows in counted(runs, total, "fitting"):
            frames = [take(cube, rows).reshape(len(rows), -1) for cube in realizations]
            for chunk in problem.chunks(rows):
                (term,), first = terms(chunk), chunk.rows[0] - rows[0]
                own = [one[first : first + len(chunk)] for one in frames]
                _add(term, problem.weighting(term, chunk).weight, chunk, own, into)
        return into

    def solve(self, factor: xr.Dataset, scores: Scores) -> Iterator[xr.Dataset]:
        """The fit of each realization."""
        problem, unknowns = self._problem, self._problem.model.unknowns
        shared, precision = Sums.from_dataset(factor, _PREFIX), unknowns.precision()
        curvature, reporter = Curvature(shared.fisher, precision), Reporter(problem)
        places = {name: place for place, name in enumerate(scores.names)}
        own = scores.score[:, [places[name] for name in unknowns.names]]
        for score, misfit, image in zip(own, scores.chi2, scores.residual, strict=True):
            step = curvature.step(unknowns, unknowns.start, score)[0]
            seen = shared.seen.copy()
            seen[1] += image  # the factor's frames are the model's own, at the start
            sums = replace(shared, score=score, chi2=np.asarray(misfit), residual=image, seen=seen).moved(
                step
            )
            yield describe(
                Fitted(problem, Solution(unknowns.start + step, sums, precision, True, 1)), reporter
            )

    def fit(self, factor: xr.Dataset, realizations: Sequence[Cube]) -> list[xr.Dataset]:
        """Both of those."""
        return list(self.solve(factor, self.scores(realizations)))


def _add(term: Term, weight: Array, chunk: Chunk, realizations: Sequence[Array], into: Scores) -> None:
    """A residual is noise, and a misfit that all share. Only that is large, and needs double precision."""
    (places, jacobian), mean = term.view.jacobian(), term.view.mean
    truth = mean if chunk.truth is None else chunk.truth[:, 0].astype(mean.dtype)
    flat, misfit, weight = (
        jacobian.reshape(len(places), mean.size),
        truth - mean.astype(float),
        weight.ravel(),
    )
    weighted_residual = weight * misfit.ravel()
    into.score[:, places] += np.einsum("kv,v->k", flat, weighted_residual)
    into.chi2[:] += weighted_residual @ misfit.ravel()
    into.residual[:, 0] += misfit.sum(axis=0)
    twice = (2 * weighted_residual).astype(mean.dtype)
    for first in range(0, len(realizations), compiled.gram.MOST_ROWS):
        group = realizations[first : first + compiled.gram.MOST_ROWS]
        noises = np.empty((len(group), mean.size), mean.dtype)
        # One at a time, so that each stays in the cache.
        for place, (frames, noise) in enumerate(zip(group, noises, strict=True), first):
            into.residual[place, 0] += np.subtract(frames, truth, out=noise.reshape(mean.shape)).sum(axis=0)
            into.chi2[place] += noise @ (weight * noise + twice)
        into.score[first : first + len(group), places] += compiled.gram.cross(noises, weight, flat)
