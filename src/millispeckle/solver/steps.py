"""Safeguarded Fisher scoring.

The solver never touches frames. It yields a request for sums and is sent them, so the same steps serve a
fit in memory, a fit spread over many jobs and a sequential one.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from millispeckle.arrays import Array
from millispeckle.solver.curvature import Curvature, Times
from millispeckle.solver.matrices import inverse
from millispeckle.solver.outliers import Limits, Outliers
from millispeckle.solver.priors import best_strengths
from millispeckle.solver.probes import matched, mended
from millispeckle.solver.sums import Sums
from millispeckle.solver.unknowns import Unknowns

TOLERANCE = 0.25
"""A fit ends with a step that moves no unknown by this many σ. Some 20 times less remains after it."""
_REMAINING = 0.025  # σ: where steps shrink fast and steadily, a larger one that leaves this much is the last
_SLOWEST = 0.08  # however fast the steps' rms shrinks, single unknowns keep about this share of theirs
_HOPED = 0.06  # the most that a step is expected to shrink
_CHEAP = 40  # unknowns: with more, a wasted full pass costs so many others that less is hoped for
_LAGGING = 6
_LINEAR = 5  # a rough fit's longer step tells less of the curvature than its sample does
_SHRINKS = 8
_REWEIGHTED = 0.1  # a change of the weights by more than this share calls for new probes
_WORTH = 0.1  # of an error bar
_KEPT = 0.8  # of the values: a step that makes outliers of more has gone astray
_ROUNDING = 0.01  # of the objective, for each value
_ROUNDS = 4  # of leaving out bad pixels


@dataclass
class Request(Limits):
    """Sums at `theta`: the score alone, or with `full` the Fisher matrix and the goodness of fit too."""

    theta: Array
    full: bool
    directions: Array | None = None
    """(direction, unknown) along which the Fisher matrix must be exact, even where it comes from probes."""
    fisher: bool = True
    """Whether a full pass needs that matrix at all."""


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
    anchor: tuple[Array, Sums] | None = None

    @property
    def last_pass(self) -> tuple[Array, Sums]:
        """Where the frames were last summed, and those sums. `sums` are carried a small step from there."""
        return self.anchor or (self.theta, self.sums)


End = TypeVar("End")
Asking = Generator[Request, Sums, End]
Steps = Asking[Solution]


def solve(
    unknowns: Unknowns,
    theta: Array,
    fisher: Array | None,
    iterations: int,
    rough: float | None = None,
    tune: bool = True,
    times: Times | None = None,
    wary: bool = False,
    tolerance: float = 0,
) -> Steps:
    """Climb from `theta`, reusing `fisher` (say, from a subset of frames) for as long as it serves.

    A `rough` fit ends at steps of that many σ, with σ widened by any misfit, which a subset cannot resolve.
    `times` is for a fit whose Fisher matrices come from probes. A `wary` fit ends where a step
    overshoots, as steps do when the residuals hold more than noise.
    """
    sums = yield Request(theta, fisher is None or not all(prior.rough for prior in unknowns.tunable.values()))
    if fisher is not None and not (sums.full or (sums.finite and np.isfinite(fisher).all())):
        sums = yield Request(theta, True)
    if not sums.finite:
        return Solution(theta, sums, unknowns.precision(), False, 0)
    if sums.full or fisher is None:
        fisher = mended(sums, unknowns.precision()).fisher
    strengths = best_strengths(unknowns, theta, sums.score, fisher, bool(rough)) if tune else {}
    tolerance, precision = rough or tolerance or TOLERANCE, unknowns.precision(strengths)
    curvature, trust = Curvature(fisher, precision, times), unknowns.trust
    anchor = _Anchor(
        precision, unknowns.exact & bool(times and not rough), fisher if times and rough else None
    )
    previous, previous_rms, count, reused, patience = np.inf, np.inf, 0, 0, 0
    again = tune and not rough and any(prior.twice for prior in unknowns.tunable.values())
    # Tunable priors may be chosen on the first full pass, so theirs is not put off.
    hoped = _HOPED * (1 if times or unknowns.tunable else max(1, len(theta) / _CHEAP))
    while count < iterations:
        count += 1
        if again and sums.full and sums.fisher.ndim and count > 1:
            again = False
            if better := _retuned(unknowns, theta, mended(sums, precision), precision):
                strengths, precision, previous = better, unknowns.precision(better), np.inf
                anchor.under(precision)
        if sums.full:
            curvature, reused, patience = anchor.drop(theta, sums, curvature, times), 0, patience + 1
            if rough:
                tolerance = rough * max(float(sums.chi2 / sums.values), 1) ** 0.5
        (step, gradient), sigma = curvature.step(unknowns, theta, sums.score), curvature.sigma
        largest, rms = (
            np.max(np.abs(step) / sigma, initial=0),
            float(np.sqrt(abs(step @ gradient) / max(1, len(step)))),
        )
        size = float(np.maximum(largest, rms))
        if times and (rough or unknowns.lagging):
            # Of many unknowns, a few may lag: in a rough fit any, and in the end any but the fluxes.
            fluxes = 0 if rough else np.max((np.abs(step) / sigma)[unknowns.exact], initial=0)
            size = float(np.max([largest / _LAGGING, 2 * rms, fluxes]))
        # The latest full pass still gives the error bars, as long as the fit has not moved far from it.
        holds = anchor.sound and bool(np.all(np.abs(theta + step - anchor.theta) < tolerance * trust * sigma))
        steady = times and previous < np.inf and not rough
        remaining = size * max(rms / previous_rms, _SLOWEST) if steady else np.inf
        if holds and (size < tolerance or remaining < _REMAINING):
            sums = anchor.sums.moved(theta + step - anchor.theta)
            return Solution(
                theta + step, sums, precision, True, count, strengths, None, (anchor.theta, anchor.sums)
            )
        # A full pass is dear. It is asked for where the fit should end near it, or where steps stall. Each
        # one that did not end the fit earns the secant updates more trust.
        least = hoped if times or count == 1 else 0.15
        shrink = max(size / previous, least) if patience < 2 or times else 1.0
        near = not holds and bool(np.all(np.abs(step) * shrink < 0.7 * tolerance * trust * sigma))
        slow = size > 0.6 * previous and reused >= max(1 + 4 * bool(times), patience**2)
        previous, previous_rms, reused = size or np.inf, rms or np.inf, reused + 1
        full = slow or near or count == iterations
        step = unknowns.damped(step)
        for attempt in range(_SHRINKS):
            trial = (
                yield anchor.request(theta + step, curvature, slow) if full else Request(theta + step, False)
            )
            if trial.finite and (size < tolerance or _gain(sums, trial, gradient, step, precision) >= 0):
                break
            # A long first step rests on the start's few frames, and its failure says nothing of the model.
            if wary and trial.finite and (count > 1 or rms < _LINEAR):
                near_by = trial.full and rms < _LINEAR
                trial = trial if near_by else (yield anchor.request(theta, curvature, False))
                anchor.drop(theta + step * near_by, trial, curvature, None)
                return Solution(
                    theta, anchor.sums, precision, False, count, strengths, None, (anchor.theta, anchor.sums)
                )
            full = full and not times
            if times and trial.finite and not attempt and rms < _LINEAR:
                # So near the top an overshoot is curvature that the Fisher matrix lacks.
                curvature.learn(step, sums.score - trial.score + precision @ step)
                step = unknowns.damped(curvature.step(unknowns, theta, sums.score)[0])
            else:
                step = step * 0.35
        else:
            if sums.full:
                return Solution(theta, anchor.sums, precision, False, count, strengths)
            sums = yield anchor.request(theta, curvature, True)
            continue
        if not (times and rough and size > _LINEAR):
            curvature.learn(step, sums.score - trial.score + precision @ step)
        theta, sums = theta + step, trial
    if not sums.full:
        sums = yield anchor.request(theta, curvature, False)
    anchor.drop(theta, sums, curvature, None)
    return Solution(theta, anchor.sums, precision, False, count, strengths)


def _retuned(unknowns: Unknowns, theta: Array, sums: Sums, precision: Array) -> dict[str, float]:
    """The priors' strengths by these sums, if they change a flux or its error bar enough for more passes."""
    if not unknowns.exact.any():
        return {}
    strengths = best_strengths(unknowns, theta, sums.score, sums.fisher)
    fluxes, sigmas = [], []
    for prior in (precision, unknowns.precision(strengths)):
        rows = inverse(sums.fisher + prior)[unknowns.exact]
        fluxes.append(rows @ unknowns.gradient(theta, sums.score, prior))
        sigmas.append(np.sqrt(np.diag(rows[:, unknowns.exact])))
    change = np.abs([np.subtract(*fluxes), np.subtract(*sigmas)]) / sigmas[1]
    return strengths if change.max() > _WORTH else {}


class _Anchor:
    """The latest full pass. `exact` marks the unknowns whose error bars must not rest on probes alone.

    A Fisher matrix from probes is only good to a few percent, so it serves for later passes too.
    """

    def __init__(self, precision: Array, exact: Array, probed: Array | None) -> None:
        self.theta, self.sums, self.sound = np.zeros(0), Sums(), False
        self._precision, self._exact = precision, exact
        self._probed = (
            None if probed is None else Sums(fisher=probed, excess_information=np.zeros_like(probed))
        )
        self._directions: Array | None = None
        self._weight = 0.0
        """The sum of all weights, where the probes were made."""

    def under(self, precision: Array) -> None:
        """Go on with another prior, which the directions so far do not serve."""
        self._precision, self._directions = precision, None

    def request(self, theta: Array, curvature: Curvature, afresh: bool) -> Request:
        """For the next one."""
        self._directions = curvature.columns(theta, self._exact) if self._exact.any() else None
        return Request(theta, True, self._directions, afresh or self._probed is None)

    def drop(self, theta: Array, sums: Sums, curvature: Curvature, times: Times | None) -> Curvature:
        """Take a full pass, and return the curvature to go on with."""
        precision, directions = self._precision, self._directions
        self.theta, self.sound = theta, directions is not None or not self._exact.any()
        if not sums.fisher.ndim:
            assert self._probed is not None
            sums = sums.with_curvature(self._probed)
            if abs(sums.weight.sum() - self._weight) > _REWEIGHTED * self._weight > 0:
                self._probed, self.sound = None, False
        elif sums.finite:
            probed, sums = bool(sums.probes), mended(sums, precision)
            self._probed, self._weight = sums if probed and times else None, float(sums.weight.sum())
            curvature = Curvature(sums.fisher, precision, times if probed else None)
        if directions is not None and sums.finite:
            sums = matched(sums, precision, directions)
            curvature.know(directions, sums.products + directions @ precision)
        self.sums = sums
        return curvature


def solve_screened(
    unknowns: Unknowns,
    theta: Array,
    fisher: Array | None,
    iterations: int,
    rules: Outliers | None,
    times: Callable[[Outliers | None], Times] | None = None,
    wary: bool = False,
    tolerance: float = 0,
) -> Steps:
    """`solve` under the rules for outliers, and again for as long as its residuals show more bad pixels."""
    for _ in range(_ROUNDS):
        curvature = times and times(rules)
        steps = solve(unknowns, theta, fisher, iterations, times=curvature, wary=wary, tolerance=tolerance)
        solution = yield from under(rules, steps)
        if rules is None or not solution.sums.finite or (wary and not solution.converged):
            break
        bad = solution.sums.bad_pixels(rules)
        if not np.any(bad & ~rules.bad):
            break
        theta, fisher, rules = solution.theta, solution.sums.fisher, replace(rules, bad=bad)
    return solution


def under(rules: Outliers | None, steps: Steps) -> Steps:
    """The same steps, with every pass under those rules."""

    def answer(request: Request) -> Asking[Sums]:
        return (yield screened(request, rules))

    return replace((yield from relayed(steps, answer)), outliers=rules)


def relayed(steps: Steps, answer: Callable[[Request], Asking[Sums]]) -> Steps:
    """The same steps, whose requests go to `answer`, which may make requests of its own."""
    try:
        request = next(steps)
        while True:
            request = steps.send((yield from answer(request)))
    except StopIteration as end:
        return end.value


def screened(request: Request, rules: Outliers | None) -> Request:
    """The request, under those rules."""
    return replace(request, **rules.learnt) if rules else request


def _gain(before: Sums, after: Sums, gradient: Array, step: Array, precision: Array) -> float:
    """How much a step raised the log-posterior; NaN where the model broke down."""
    if not after.finite or after.values < _KEPT * before.values:
        return np.nan
    # Close to the top, the objective's rounding would hide the gain, and the mean slope is as good.
    gain, fall = 0.5 * step @ (before.score + after.score), before.objective - after.objective
    if np.isfinite(before.objective) and np.max([step @ gradient, -fall]) > _ROUNDING * before.values:
        gain = fall
    return float(gain + step @ (gradient - before.score) - 0.5 * step @ precision @ step)


def run(steps: Asking[End], sums: Callable[[Request], Sums]) -> End:
    """Answer a solver's requests until it ends."""
    try:
        request = next(steps)
        while True:
            request = steps.send(sums(request))
    except StopIteration as end:
        return end.value
