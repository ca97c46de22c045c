"""The cold start: most of the way to the solution, on a few frames from across the sequence."""

from dataclasses import dataclass, replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.fit.problem import Problem
from millispeckle.model.paper import LinearModel, QuadraticModel
from millispeckle.recording import Chunk
from millispeckle.solver.steps import Request, Solution, run, solve
from millispeckle.solver.stored import Stored
from millispeckle.solver.terms import Model
from millispeckle.solver.weights import Weighting

_FIRST_FRAMES = 32
_PILOT_SHARE = 10
_PILOT_FRAMES = (96, 400)
_PILOT_SAMPLES = 2**24  # pupil samples held in memory
_WARM_START_MODES = 20  # beyond this the linear system costs more than it saves


@dataclass
class Start(Stored):
    """The pilot's solution, and its Fisher matrix scaled to the whole sequence."""

    theta: Array
    fisher: Array


def pilot(problem: Problem) -> Start:
    """Least squares on a handful of frames, then the real weights on about a tenth of them."""
    model, design, total = problem.model, problem.design, len(problem.recording)
    depth = 1 if problem.recording.index is None else problem.recording.index.shape[1]
    most = max(16, _PILOT_SAMPLES // (depth * design.pupil.size))
    frames = min(most, int(np.clip(total // _PILOT_SHARE, *_PILOT_FRAMES)))
    rows = problem.spread(frames)
    chunks = list(problem.chunks(rows))
    few = list(problem.chunks(problem.spread(min(frames, _FIRST_FRAMES * design.knots))))
    counts = np.concatenate([np.ravel(chunk.frames) for chunk in chunks if chunk.frames is not None])
    if not np.isfinite(counts).any():
        raise InputError("frames: every pixel is bad (NaN); check the frames and the mask of bad pixels")
    # While the model is far off, the pixels that it holds dark must not steer the fit.
    level = replace(
        problem.weighting,
        floor=max(float(np.mean(np.abs(counts[np.isfinite(counts)]))), problem.weighting.floor),
        by_truth=False,
    )
    if isinstance(model, QuadraticModel) and len(design.frame.maps) <= _WARM_START_MODES:
        theta = _from_linear(problem, model, chunks, level)
    else:
        plain = problem.build_model("naive", model.unknowns) if model.correlated else model
        theta = _climb(problem, plain, model.unknowns.start, few, level, 3).theta
    # A flux that is negative by chance would darken the model, and so distort the weights.
    for part in filter(model.unknowns.__contains__, ("flux", "background")):
        theta[model.unknowns[part]] = np.maximum(theta[model.unknowns[part]], 0)
    share = sum(len(chunk.rows) for chunk in few) / len(rows)
    fisher = problem.sums(Request(theta, True), few).fisher / share
    solution = _climb(problem, model, theta, chunks, problem.weighting, 1, fisher)
    return Start(solution.theta, solution.sums.fisher * (total / len(rows)))


def _climb(
    problem: Problem,
    model: Model,
    theta: Array,
    chunks: list[Chunk],
    weighting: Weighting,
    tolerance: float,
    fisher: Array | None = None,
) -> Solution:
    # `max_iterations` counts steps on all frames; these are cheap, and the far start needs more of them.
    steps = solve(model.unknowns, theta, fisher, 2 * problem.experiment.fit.max_iterations, tolerance)
    return run(steps, lambda request: problem.sums(request, chunks, model, weighting))


def _from_linear(problem: Problem, model: QuadraticModel, chunks: list[Chunk], level: Weighting) -> Array:
    """The linear solution, refined: the a that best explains both its coefficients and its products."""
    from scipy.optimize import least_squares

    linear = problem.build_model("reduced", replace(problem.design, estimator="reduced").unknowns())
    assert isinstance(linear, LinearModel)
    solution = _climb(problem, linear, linear.unknowns.start, chunks, level, 3)
    information = solution.sums.fisher + solution.precision
    scale = np.sqrt(np.diag(information))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    whiten = (vectors * np.sqrt(np.abs(values))).T * scale
    theta = solution.theta[[linear.unknowns.names.index(name) for name in model.unknowns.names]]
    if not len(theta):
        return theta
    refined = least_squares(
        lambda trial: whiten @ (linear.tied(trial, model) - solution.theta), theta, x_scale="jac"
    )
    return np.maximum(refined.x, model.unknowns.lower)
