"""A sample of frames, which spares a fit with probes most of its work on all of them.

The sample gives the Fisher matrix. And where the solver asks again close to an earlier pass, that pass's sums
are carried over by how the sample's own change, as a control variate: S(θ) = S(θ₀) + k [s(θ) − s(θ₀)].
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.fit.sampling import probe_count
from millispeckle.solver.draws import Draws
from millispeckle.solver.pixel_terms import TERMS
from millispeckle.solver.probes import Probing
from millispeckle.solver.steps import Asking, Request, run
from millispeckle.solver.sums import Sums

_PROBED = 1024  # frames, which give a mode's information to 2%
_SHARE, _MOST = 8, 8192
"""Of the frames. Photon noise alone weights the darkest values most, and a flux's σ then takes the most."""
_WORTH = 3  # times the sample's frames, from which carrying saves time
_NEAR, _REWEIGHTED = 3, 0.05  # σ rms, and a share of the weights: within these, the same probes serve
_CARRIED = (
    0.15  # σ: the error that carrying may add to most unknowns, which widens the estimates' scatter by 1%
)


def sample_rows(problem: Problem, count: int) -> Array:
    """About so many rows that hold values; or one blank row, where none does."""
    rows = problem.recording.with_values(count)
    return rows if len(rows) else problem.spread(1)


def probed(problem: Problem, request: Request, rows: Array, count: int, excess: bool = True) -> Sums:
    """A full pass over some rows, with about `count` probes, which it keeps."""
    each, terms = Probing.of(count, len(rows)).each, TERMS * bool(problem.pixels)
    # A rough excess will do where the error bars come from a measured scatter.
    with_excess = excess * (1 if problem.model.correlated or problem.pixels else each)
    draws = Draws(rows, each, problem.shape, len(request.theta), terms)
    sums = problem.sums(request, problem.chunks(rows), probing=Probing(each, with_excess, draws))
    draws.fisher = sums.fisher
    return replace(sums, draws=draws)


class Sample:
    """It stands between the solver and the passes over all of a problem's frames.

    Carrying may add an error of so many `sigmas`.
    """

    def __init__(self, problem: Problem, sigmas: float = 0) -> None:
        self._problem, self._sigmas, total = problem, sigmas or _CARRIED, len(problem.recording)
        self._count = total if total < 1.5 * _PROBED else int(np.clip(total // _SHARE, _PROBED, _MOST))
        # A fit that waits for every unknown to settle wants more than carrying can give.
        self._carries = problem.model.unknowns.lagging and total >= _WORTH * self._count
        self._last: tuple[Request, Sums] | None = None
        self._before: Sums | None = None
        """The sample's sums at that last pass over all frames."""
        self._probed: tuple[Array, Sums] | None = None
        """Where the latest probes were made, and their sums."""

    @cached_property
    def _rows(self) -> Array:
        return sample_rows(self._problem, self._count)

    def sums(self, request: Request) -> Sums:
        """The answer to one request."""
        return run(self.answer(request), self._problem.whole)

    def answer(self, request: Request) -> Asking[Sums]:
        """The same, asking for any pass over all frames."""
        problem, fisher = self._problem, request.full and request.fisher
        if not (problem.sampled and (request.full or self._carries)):
            return (yield request)
        if len(self._rows) == len(problem.recording):
            return self._summed(request)
        sharp = problem.model.correlated or self._count == _MOST
        ours, theirs = (request.directions, None) if sharp else (None, request.directions)
        own, part, whole = replace(request, full=True, fisher=False, directions=ours), None, None
        if self._probed and not self._is_near(request.theta, *self._probed):
            self._probed = None
        if theirs is None and self._last and np.array_equal(self._last[0].bad, request.bad):
            part = self._summed(replace(own, fisher=fisher and not self._probed))
            whole = self._carried(request.theta, part)
        if whole is None:
            whole = yield replace(own, directions=theirs)
            if self._carries and whole.finite:
                self._last, self._before = (replace(own, directions=None), whole), part
        if not (request.full and whole.finite):
            return Sums(whole.objective, whole.score, whole.values)
        if self._probed and abs(whole.weight.sum() / self._probed[1].weight.sum() - 1) > _REWEIGHTED:
            self._probed = None
        if (fisher and not (self._probed or (part and part.probes))) or (ours is not None and not part):
            part = self._summed(replace(own, fisher=fisher and not self._probed))
        if part and part.probes:
            self._probed = request.theta, whole.with_curvature(part)
        if part and ours is not None:
            scale = whole.values / max(part.values, 1)
            whole = replace(whole, products=scale * part.products, product_excess=scale * part.product_excess)
        return whole.with_curvature(self._probed[1]) if fisher and self._probed else whole

    @staticmethod
    def _is_near(theta: Array, other: Array, sums: Sums) -> bool:
        return bool((theta - other) @ sums.fisher @ (theta - other) < _NEAR**2 * len(theta))

    def _summed(self, request: Request) -> Sums:
        problem, rows = self._problem, self._rows
        if not request.fisher:
            return problem.sums(request, problem.chunks(rows))
        chosen = np.arange(len(rows)) % max(len(rows) // _PROBED, 1) == 0
        sums = probed(problem, request, rows[chosen], probe_count(problem.model, True))
        if chosen.all():
            return sums
        rest = problem.sums(replace(request, fisher=False), problem.chunks(rows[~chosen]))
        return (sums + rest).with_curvature(sums)

    def _carried(self, theta: Array, after: Sums) -> Sums | None:
        """None where that is too far. The error shows in how the change scatters from run to run."""
        assert self._last is not None
        request, whole = self._last
        self._before = self._before or self._summed(request)
        if not (after.finite and self._before.values):
            return None
        runs = np.flatnonzero(after.run_frames[:, 0])[:-1]  # the last is short
        change = (after.run_score - self._before.run_score)[runs] / after.run_frames[runs, :1]
        added, noise = (
            np.sum(np.diff(means, axis=0) ** 2, axis=0)
            for means in (change, whole.run_score[runs] / whole.run_frames[runs, :1])
        )
        error = np.median(added[noise > 0] / noise[noise > 0]) ** 0.5 if noise.any() else np.inf
        return whole.carried(theta - request.theta, self._before, after) if error < self._sigmas else None
