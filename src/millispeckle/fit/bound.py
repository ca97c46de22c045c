"""The analytic covariance at the true parameters, and how it falls with the number of frames."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.config.experiment import LINEAR_ESTIMATORS, Experiment
from millispeckle.fit.design import Design
from millispeckle.fit.problem import Problem
from millispeckle.fit.reported import Reporter
from millispeckle.fit.result import parameters, variable
from millispeckle.fit.sample import Sample
from millispeckle.fit.truth import true_theta
from millispeckle.recording import Chunk, Recording
from millispeckle.solver.matrices import inverse
from millispeckle.solver.priors import best_strengths
from millispeckle.solver.probes import matched, mended
from millispeckle.solver.steps import Request, Solution
from millispeckle.solver.sums import Sums

_FEWEST_FRAMES = 50


def growth(problem: Problem, theta: Array) -> tuple[xr.Dataset, Sums]:
    """The covariance for noise-free frames at `theta`, with `sigma_by_frames`; and the sums behind it."""
    model, total = problem.model, len(problem.recording)
    halvings = total * 2.0 ** (-np.arange(64) / 2)
    ends = np.unique(np.r_[halvings[halvings >= _FEWEST_FRAMES].round(), total]).astype(int)
    reporter, sigmas = Reporter(problem), []
    if problem.sampled:
        ends = ends[::-2][::-1]
    for sums in (_probed if problem.sampled else _summed)(problem, theta, ends):
        precision = model.unknowns.precision(best_strengths(model.unknowns, theta, sums.score, sums.fisher))
        reported = reporter(Solution(theta, replace(sums, groups=np.zeros(())), precision, True, 0))
        sigmas.append(reported.sigma)
    dataset = parameters(reported).drop_vars("estimate")
    dataset["sigma_by_frames"] = variable(
        ("frames_used", "parameter"),
        sigmas,
        "analytic standard error from the first frames",
        "those of the parameter",
    )
    return dataset.assign_coords(frames_used=variable("frames_used", ends, "number of frames")), sums


def _noise_free(problem: Problem, rows: range) -> Iterator[Chunk]:
    return (replace(chunk, frames=None) for chunk in problem.stream(rows, "summing the Fisher matrix at"))


def _summed(problem: Problem, theta: Array, ends: Array) -> Iterator[Sums]:
    into = problem.accumulator(True, double=problem.design.estimator in LINEAR_ESTIMATORS)
    for rows in map(range, np.r_[0, ends[:-1]], ends):
        yield problem.sums(
            Request(theta, True), _noise_free(problem, rows), weighting=problem.weighting, into=into
        )


def _probed(problem: Problem, theta: Array, ends: Array) -> Iterator[Sums]:
    """Each length has probes of its own, and is exact along the fluxes' directions from the one before."""
    unknowns, directions = problem.model.unknowns, None
    for end in np.r_[ends[0], ends]:
        part = problem.on(replace(problem.recording.only(np.arange(end)), frames=None))
        sums = Sample(part).sums(Request(theta, True, directions))
        precision = unknowns.precision(best_strengths(unknowns, theta, sums.score, sums.fisher))
        sums = mended(sums, precision)
        if directions is not None:
            yield (sums := matched(sums, precision, directions) if len(directions) else sums)
        directions = inverse(sums.fisher + precision)[unknowns.exact]


def analytic(experiment: Experiment, estimator: str, recording: Recording) -> xr.Dataset:
    """For `exact` this is the Cramér-Rao bound; for the others, what their own model predicts."""
    problem = Problem(Design(experiment, estimator), recording)
    return growth(problem, true_theta(problem.design, problem.model.unknowns))[0]
