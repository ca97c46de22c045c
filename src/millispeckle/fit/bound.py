"""The analytic covariance at the true parameters, and how it falls with the number of frames."""

from dataclasses import replace

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.fit.design import LINEAR, Design
from millispeckle.fit.problem import Problem
from millispeckle.fit.reported import Reporter
from millispeckle.fit.result import parameters, variable
from millispeckle.fit.truth import true_theta
from millispeckle.progress import counted
from millispeckle.recording import Recording
from millispeckle.solver.steps import best_strength
from millispeckle.solver.sums import Sums, accumulate

_FEWEST_FRAMES = 50


def growth(problem: Problem, theta: Array) -> tuple[xr.Dataset, Sums]:
    """The covariance for noise-free frames at `theta`, with `sigma_by_frames`; and the sums behind it."""
    model, total = problem.model, len(problem.recording)
    halvings = total * 2.0 ** (-np.arange(64) / 2)
    ends = np.unique(np.r_[halvings[halvings >= _FEWEST_FRAMES].round(), total]).astype(int)
    into = problem.accumulator(True, double=problem.design.estimator in LINEAR)
    reporter, sigmas = Reporter(problem.design, model.unknowns), []
    for first, last in zip(np.r_[0, ends[:-1]], ends, strict=True):
        chunks = counted(problem.chunks(range(first, last)), last - first, "summing the Fisher matrix")
        sums = accumulate(
            into, model, theta, problem.weighting, (replace(chunk, frames=None) for chunk in chunks)
        )
        strength = best_strength(model.unknowns, theta, sums) if model.unknowns.tunable else 1.0
        reported = reporter(theta, replace(sums, groups=np.zeros(())), model.unknowns.precision(strength))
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
    problem = Problem(Design.of(experiment, estimator), recording)
    return growth(problem, true_theta(problem.design, problem.model.unknowns))[0]
