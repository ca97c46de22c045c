"""The analytic covariance at the true parameters, and how it falls with the number of frames."""

from dataclasses import replace

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.config.experiment import LINEAR_ESTIMATORS, Experiment
from millispeckle.fit.design import Design
from millispeckle.fit.problem import Problem
from millispeckle.fit.reported import Reporter
from millispeckle.fit.result import parameters, variable
from millispeckle.fit.truth import true_theta
from millispeckle.progress import counted
from millispeckle.recording import Recording
from millispeckle.solver.priors import best_strengths
from millispeckle.solver.steps import Request, Solution
from millispeckle.solver.sums import Sums

_FEWEST_FRAMES = 50


def growth(problem: Problem, theta: Array) -> tuple[xr.Dataset, Sums]:
    """The covariance for noise-free frames at `theta`, with `sigma_by_frames`; and the sums behind it."""
    model, total = problem.model, len(problem.recording)
    halvings = total * 2.0 ** (-np.arange(64) / 2)
    ends = np.unique(np.r_[halvings[halvings >= _FEWEST_FRAMES].round(), total]).astype(int)
    into = problem.accumulator(True, double=problem.design.estimator in LINEAR_ESTIMATORS)
    reporter, sigmas = Reporter(problem), []
    for first, last in zip(np.r_[0, ends[:-1]], ends, strict=True):
        chunks = counted(problem.chunks(range(first, last)), last - first, "summing the Fisher matrix at")
        noise_free = (replace(chunk, frames=None) for chunk in chunks)
        sums = problem.sums(Request(theta, True), noise_free, weighting=problem.weighting, into=into)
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


def analytic(experiment: Experiment, estimator: str, recording: Recording) -> xr.Dataset:
    """For `exact` this is the Cramér-Rao bound; for the others, what their own model predicts."""
    problem = Problem(Design(experiment, estimator), recording)
    return growth(problem, true_theta(problem.design, problem.model.unknowns))[0]
