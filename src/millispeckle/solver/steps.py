"""Safeguarded Fisher scoring.

The solver never touches frames. It yields a request for sums and is sent them, so the same steps serve a
fit in memory, a fit spread over many jobs and a sequential one.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.solver.matrices import inverse, newton_step
from millispeckle.solver.outliers import Limits, Outliers
from millispeckle.solver.priors import best_strengths
from millispeckle.solver.sums import Sums
from millispeckle.solver.unknowns import Unknowns

TOLERANCE = 0.25
"""A fit ends with a step that moves no unknown by this many σ. Some 20 times less remains after it."""
_SHRINKS = 8
_KEPT = 0.8  # of the values: a step that makes outliers of more has gone astray
_ROUNDING = 0.01  # of the objective, for each value
_ROUNDS = 4  # of leaving out bad pixels


@dataclass
class Request(Limits):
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
    strengths: dict[str, float] = field(default_factory=dict)
    """Of the tunable priors."""
    outliers: Outliers | None = None
    """The rules under which the sums were made."""


Steps = Generator[Request, Sums, Solution]


def solve(
    unknowns: Unknowns,
    theta: Array,
    fisher: Array | None,
    iterations: int,
    pilot: float | None = None,
    tune: bool = True,
) -> Steps:
    """Climb from `theta`, reusing `fisher` (say, from a subset of frames) for as long as it serves.

    A pilot fit ends at steps of `pilot` σ, with σ widened by any misfit, which a subset cannot resolve.
    """
    sums = yield Request(theta, fisher is None or not all(prior.rough for prior in unknowns.tunable.values()))
    if fisher is not None and not np.isfinite(fisher).all():
        fisher, sums = None, (yield Request(theta, True))
    curvature = sums.fisher if sums.full or fisher is None else fisher
    strengths = best_strengths(unknowns, theta, sums.score, curvature) if tune else {}
    tolerance, precision = pilot or TOLERANCE, unknowns.precision(strengths)
    covariance = np.zeros(0) if fisher is None else inverse(fisher + precision)
    anchor, anchored, sigma = theta, sums, np.sqrt(np.diag(covariance))
    slack = unknowns.slack
    previous, count, reused, patience = np.inf, 0, 0, 0
    while count < iterations and sums.finite:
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
            return Solution(
                theta + step, anchored.moved(theta + step - anchor), precision, True, count, strengths
            )
        # A full pass is dear. It is asked for where the fit should end near it, or where steps stall. Each
        # one that did not end the fit earns the secant updates more trust.
        shrink = max(size / previous, 0.15) if patience < 2 else 1.0
        near = not holds and bool(np.all(np.abs(step) * shrink < 0.7 * tolerance * slack * sigma))
        slow = size > 0.6 * previous and reused >= max(1, patience**2)
        previous, reused = size, reused + 1
        full = slow or near or count == iterations
        step = step / max(1, np.max(np.abs(step) / unknowns.stride, initial=0))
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
    return Solution(theta, sums, precision, False, count, strengths)


def solve_screened(
    unknowns: Unknowns, theta: Array, fisher: Array | None, iterations: int, rules: Outliers | None
) -> Steps:
    """`solve` under the rules for outliers, and again for as long as its residuals show more bad pixels."""
    for _ in range(_ROUNDS):
        steps = solve(unknowns, theta, fisher, iterations)
        try:
            request = next(steps)
            while True:
                request = steps.send((yield screened(request, rules)))
        except StopIteration as end:
            solution = replace(end.value, outliers=rules)
        if rules is None or not solution.sums.finite:
            break
        bad = solution.sums.bad_pixels(rules)
        if not np.any(bad & ~rules.bad):
            break
        theta, fisher, rules = solution.theta, solution.sums.fisher, replace(rules, bad=bad)
    return solution


def screened(request: Request, rules: Outliers | None) -> Request:
    """The request, under those rules."""
    return replace(request, **rules.learnt) if rules else request


def _secant(covariance: Array, step: Array, change: Array) -> Array:
    """The BFGS update, which mends a reused Fisher matrix along the last step."""
    curvature, moved = step @ change, covariance @ change
    if not curvature > 0.1 * change @ moved:
        return covariance
    cross = np.outer(moved, step / curvature)
    return covariance - cross - cross.T + (1 + change @ moved / curvature) * np.outer(step, step / curvature)


def _gain(before: Sums, after: Sums, gradient: Array, step: Array, precision: Array) -> float:
    """How much a step raised the log-posterior; NaN where the model broke down."""
    if not after.finite or after.values < _KEPT * before.values:
        return np.nan
    # Close to the top, the objective's rounding would hide the gain, and the mean slope is as good.
    gain, fall = 0.5 * step @ (before.score + after.score), before.objective - after.objective
    if np.isfinite(before.objective) and np.max([step @ gradient, -fall]) > _ROUNDING * before.values:
        gain = fall
    return float(gain + step @ (gradient - before.score) - 0.5 * step @ precision @ step)


def run(steps: Steps, sums: Callable[[Request], Sums]) -> Solution:
    """Answer a solver's requests until it ends."""
    try:
        request = next(steps)
        while True:
            request = steps.send(sums(request))
    except StopIteration as end:
        return end.value
