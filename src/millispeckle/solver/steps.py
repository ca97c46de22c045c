"""Safeguarded Fisher scoring.

The solver never touches frames. It yields a request for sums and is sent them, so the same steps serve a
fit in memory, a fit spread over many jobs and a sequential one.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from millispeckle.arrays import Array
from millispeckle.solver.stored import Stored
from millispeckle.solver.sums import Sums
from millispeckle.solver.unknowns import Unknowns

TOLERANCE = 0.25
"""A fit ends with a step that moves no unknown by this many σ. Some 20 times less remains after it."""
_SHRINKS = 8
# The Fisher matrix follows a flux, through the darkest pixels, but hardly feels a few σ of aberration.
_ABERRATION = ("coefficient", "coefficient_imag")
_ABERRATION_SLACK = 12


@dataclass
class Request(Stored):
    """Sums at `theta`: the score alone, or with `full` the Fisher matrix and the goodness of fit too."""

    theta: Array
    full: bool


@dataclass(frozen=True)
class Solution:
    """`sums` are those at `theta`, and `precision` is the prior's."""

    theta: Array
    sums: Sums
    precision: Array
    converged: bool
    iterations: int


Steps = Generator[Request, Sums, Solution]


def inverse(matrix: Array) -> Array:
    """Of a symmetric matrix whose rows span many decades, and which rounding may have left singular."""
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-300))
    scaled = matrix * np.outer(scale, scale)
    try:
        out = scipy.linalg.cho_solve(scipy.linalg.cho_factor(scaled), np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(scaled)
        out = (vectors / np.maximum(np.abs(values), 1e-12)) @ vectors.T
    return (out + out.T) / 2 * np.outer(scale, scale)


def newton_step(covariance: Array, gradient: Array, room: Array) -> Array:
    """The step to the top of the quadratic model that lowers no unknown by more than its `room`."""
    step = covariance @ gradient
    bounded = np.flatnonzero(np.isfinite(room))
    if np.all(step[bounded] >= -room[bounded]):
        return step
    from scipy.optimize import nnls

    sigma = np.sqrt(np.diag(covariance)[bounded])
    precision = inverse(covariance[np.ix_(bounded, bounded)] / np.outer(sigma, sigma))
    values, vectors = np.linalg.eigh(precision)
    root = (vectors * np.sqrt(np.abs(values))).T
    free = (step + room)[bounded] / sigma
    held = nnls(root, root @ free, maxiter=50 * len(free))[0]
    step += covariance[:, bounded] @ (precision @ (held - free) / sigma)
    step[bounded] = held * sigma - room[bounded]
    return step


def best_strength(unknowns: Unknowns, theta: Array, sums: Sums) -> float:
    """The strength of the tunable prior that maximises the evidence of the linearised model."""
    from scipy.optimize import minimize_scalar

    assert unknowns.tunable is not None
    count = len(unknowns.tunable[0])
    information = sums.score + sums.fisher @ (theta - unknowns.start)

    def cost(exponent: float) -> float:
        covariance = inverse(sums.fisher + unknowns.precision(10.0**exponent))
        spread = np.linalg.slogdet(covariance)[1] + count * exponent * np.log(10)
        return float(-spread - information @ covariance @ information)

    return float(10.0 ** minimize_scalar(cost, bounds=(-4, 10), options={"xatol": 0.01}).x)


def solve(
    unknowns: Unknowns, theta: Array, fisher: Array | None, iterations: int, pilot: float | None = None
) -> Steps:
    """Climb from `theta`, reusing `fisher` (say, from a subset of frames) for as long as it serves.

    A pilot fit ends at steps of `pilot` σ, with σ widened by any misfit, which a subset cannot resolve.
    """
    tolerance, precision = pilot or TOLERANCE, unknowns.precision()
    sums = yield Request(theta, fisher is None or unknowns.tunable is not None)
    if unknowns.tunable:
        precision = unknowns.precision(best_strength(unknowns, theta, sums))
    covariance = np.zeros(0) if fisher is None else inverse(fisher + precision)
    anchor, anchored, sigma = theta, sums, np.sqrt(np.diag(covariance))
    slack = np.ones(len(theta))
    for part in filter(unknowns.__contains__, _ABERRATION):
        slack[unknowns[part]] = _ABERRATION_SLACK
    previous, count, reused, patience = np.inf, 0, 0, 0
    while count < iterations and np.isfinite(sums.score).all():
        count += 1
        if sums.full:
            covariance, reused, patience = inverse(sums.fisher + precision), 0, patience + 1
            anchor, anchored, sigma = theta, sums, np.sqrt(np.diag(covariance))
            if pilot:
                tolerance = pilot * max(float(sums.chi2 / sums.values), 1) ** 0.5
        gradient = sums.score - precision @ (theta - unknowns.start)
        step = newton_step(covariance, gradient, theta - unknowns.lower)
        largest = np.max(np.abs(step) / sigma, initial=0)
        size = float(np.maximum(largest, np.sqrt(abs(step @ gradient) / max(1, len(step)))))
        # The latest full pass still gives the error bars, as long as the fit has not moved far from it.
        holds = anchored.full and bool(np.all(np.abs(theta + step - anchor) < tolerance * slack * sigma))
        if size < tolerance and holds:
            return Solution(theta + step, anchored.moved(theta + step - anchor), precision, True, count)
        # A full pass is dear. It is asked for where the fit should end near it, or where steps stall. Each
        # one that did not end the fit earns the secant updates more trust.
        shrink = max(size / previous, 0.15) if patience < 2 else 1.0
        near = not holds and bool(np.all(np.abs(step) * shrink < 0.7 * tolerance * slack * sigma))
        slow = size > 0.6 * previous and reused >= max(1, patience**2)
        previous, reused = size, reused + 1
        full = slow or near or count == iterations
        for _ in range(_SHRINKS):
            trial = yield Request(theta + step, full)
            if size < tolerance or _gain(sums, trial, gradient, step, precision) >= 0:
                break
            step = step * 0.35
        else:
            if sums.full:
                break
            sums = yield Request(theta, True)
            continue
        covariance = _secant(covariance, step, sums.score - trial.score + precision @ step)
        theta, sums = theta + step, trial
    if not sums.full:
        sums = yield Request(theta, True)
    return Solution(theta, sums, precision, False, count)


def _secant(covariance: Array, step: Array, change: Array) -> Array:
    """The BFGS update, which mends a reused Fisher matrix along the last step."""
    curvature, moved = step @ change, covariance @ change
    if not curvature > 0.1 * change @ moved:
        return covariance
    cross = np.outer(moved, step / curvature)
    return covariance - cross - cross.T + (1 + change @ moved / curvature) * np.outer(step, step / curvature)


def _gain(before: Sums, after: Sums, gradient: Array, step: Array, precision: Array) -> float:
    """How much a step raised the log-posterior; NaN where the model broke down."""
    if not np.isfinite(after.score).all():
        return np.nan
    # Close to the top, the objective's rounding would hide the gain, and the mean slope is as good.
    gain = 0.5 * step @ (before.score + after.score)
    if np.isfinite(before.objective) and step @ gradient > 0.01 * before.values:
        gain = before.objective - after.objective
    return float(gain + step @ (gradient - before.score) - 0.5 * step @ precision @ step)


def run(steps: Steps, sums: Callable[[Request], Sums]) -> Solution:
    """Answer a solver's requests until it ends."""
    try:
        request = next(steps)
        while True:
            request = steps.send(sums(request))
    except StopIteration as end:
        return end.value
