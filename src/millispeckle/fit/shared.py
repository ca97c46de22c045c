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
from millispeckle.fit.problem import Problem
from millispeckle.fit.reported import Reporter
from millispeckle.fit.result import describe
from millispeckle.instrument.parts import Instrument
from millispeckle.progress import counted
from millispeckle.recording import Recording, take
from millispeckle.solver.matrices import inverse, newton_step
from millispeckle.solver.steps import Solution
from millispeckle.solver.sums import Sums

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
        scores, chi2 = np.zeros((count, len(unknowns))), np.zeros(count)
        images = np.zeros((count, *problem.shape))
        runs = (np.arange(start, min(start + _READ_FRAMES, total)) for start in range(0, total, _READ_FRAMES))
        for rows in counted(runs, total, "fitting"):
            frames = [take(cube, rows).reshape(len(rows), -1) for cube in realizations]
            for chunk in problem.chunks(rows):
                (term,) = terms(chunk)
                places, jacobian = term.view.jacobian()
                mean, weight = (
                    one.astype(float) for one in (term.view.mean, problem.weighting(term, chunk).weight)
                )
                pulls, first = np.empty((count, *mean.shape)), chunk.rows[0] - rows[0]
                for place, (own, pull) in enumerate(
                    zip(frames, pulls, strict=True)
                ):  # each stays in the cache
                    residual = own[first : first + len(chunk)] - mean
                    chi2[place] += np.vdot(np.multiply(residual, weight, out=pull), residual)
                    images[place, 0] += residual.sum(axis=0)
                flat, ones = jacobian.reshape(len(places), mean.size), np.ones(mean.size)
                scores[:, places] += compiled.gram.cross(pulls.reshape(count, -1), ones, flat)
        return Scores(unknowns.names, scores, chi2, images)

    def solve(self, factor: xr.Dataset, scores: Scores) -> Iterator[xr.Dataset]:
        """The fit of each realization."""
        problem, unknowns = self._problem, self._problem.model.unknowns
        shared, precision = Sums.from_dataset(factor, _PREFIX), unknowns.precision()
        covariance, reporter = inverse(shared.fisher + precision), Reporter(problem)
        places = {name: place for place, name in enumerate(scores.names)}
        own = scores.score[:, [places[name] for name in unknowns.names]]
        for score, misfit, image in zip(own, scores.chi2, scores.residual, strict=True):
            step = newton_step(covariance, score, unknowns.start - unknowns.lower)
            seen = shared.seen.copy()
            seen[1] += image  # the factor's frames are the model's own, at the start
            sums = replace(shared, score=score, chi2=np.asarray(misfit), residual=image, seen=seen).moved(
                step
            )
            yield describe(problem, Solution(unknowns.start + step, sums, precision, True, 1), reporter)

    def fit(self, factor: xr.Dataset, realizations: Sequence[Cube]) -> list[xr.Dataset]:
        """Both of those."""
        return list(self.solve(factor, self.scores(realizations)))
