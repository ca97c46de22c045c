"""The paper's own case: a linear system with true weights, factored once for all realizations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from millispeckle.arrays import Cube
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


class SharedWeights:
    """`recording.truth` gives the weights."""

    def __init__(self, experiment: Experiment | Instrument, estimator: str, recording: Recording) -> None:
        self._problem = Problem(Design(experiment, estimator), replace(recording, frames=None))

    def factor(self) -> xr.Dataset:
        """HᵀWH, with the analytic covariance that it implies."""
        dataset, sums = growth(self._problem, self._problem.model.unknowns.start)
        return dataset.merge(sums.to_dataset(_PREFIX))

    def fit(self, factor: xr.Dataset, realizations: Sequence[Cube]) -> list[xr.Dataset]:
        """One pass over H serves the whole batch."""
        problem, count = self._problem, len(realizations)
        unknowns, total = problem.model.unknowns, len(problem.recording)
        terms = problem.model.at(unknowns.start)
        scores, chi2 = np.zeros((count, len(unknowns))), np.zeros(count)
        images = np.zeros((count, *problem.shape))
        runs = (np.arange(start, min(start + _READ_FRAMES, total)) for start in range(0, total, _READ_FRAMES))
        for rows in counted(runs, total, "fitting"):
            frames = np.array([take(cube, rows).reshape(len(rows), -1) for cube in realizations])
            for chunk in problem.chunks(rows):
                (term,) = terms(chunk)
                places, jacobian = term.view.jacobian()
                residual = np.subtract(frames[:, chunk.rows - rows[0]], term.view.mean, dtype=float)
                pull = (residual * problem.weighting(term, chunk).weight).reshape(count, -1)
                scores[:, places] += pull @ jacobian.reshape(len(places), pull.shape[1]).astype(float).T
                chi2 += np.vecdot(pull, residual.reshape(count, -1))
                images[:, 0] += residual.sum(axis=1)
        shared, precision = Sums.from_dataset(factor, _PREFIX), unknowns.precision()
        covariance, reporter, fits = (
            inverse(shared.fisher + precision),
            Reporter(problem),
            [],
        )
        for score, misfit, image in zip(scores, chi2, images, strict=True):
            step = newton_step(covariance, score, unknowns.start - unknowns.lower)
            sums = replace(shared, score=score, chi2=np.asarray(misfit), residual=image).moved(step)
            fits.append(
                describe(problem, Solution(unknowns.start + step, sums, precision, True, 1), reporter)
            )
        return fits
