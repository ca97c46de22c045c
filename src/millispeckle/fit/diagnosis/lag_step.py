"""A lag that steps partway through, as when one of the two cameras drops a frame without a word."""

from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.model.effects.base import Finding
from millispeckle.solver.outliers import frame_levels
from millispeckle.solver.steps import Solution

_FRAMES = 96
_LAGS = np.arange(-6, 7)
_FEWEST = 4  # sampled frames on either side
_AGREED = 0.85  # of the frames on each side must prefer that side's lag
_CLEAR = 0.05  # by this much in the logarithm of their misfit, on average
_MOST = 0.4  # of that logarithm must go with the right lag, on one side


def _misfits(problem: Problem, solution: Solution, rows: Array, lags: Array) -> Array:
    """(lag, frame): the logarithm of each frame's mean surprise."""
    rules = solution.outliers and replace(solution.outliers, limits=np.full(2, np.inf))
    weighting, out = problem.screened(rules), np.zeros((len(lags), len(rows)))
    for levels, lag in zip(out, lags, strict=True):
        shifted = problem.on(problem.recording.only(rows).shifted(int(lag)))
        pairs = shifted.pairs(solution.theta, weighting)
        for chunk in shifted.chunks():
            for term, _ in pairs(chunk):
                surprise = weighting.departures(term, chunk)[0]
                levels[chunk.rows] += term.share / problem.shape[0] * frame_levels(surprise)[:, 0]
    return np.log(np.maximum(out, 1e-12))


def _split(misfits: Array) -> tuple[int, int, int]:
    """The frame from which the second of two lags holds, and the two."""
    before = np.pad(np.cumsum(misfits, axis=1), ((0, 0), (1, 0)))
    after = before[:, -1:] - before
    place = int(np.argmin(before.min(axis=0) + after.min(axis=0)))
    return place, int(before[:, place].argmin()), int(after[:, place].argmin())


def lag_step(problem: Problem, solution: Solution) -> Finding | None:
    """None where one lag serves all frames."""
    rows = problem.spread(_FRAMES)
    with np.errstate(all="ignore"):
        misfits = _misfits(problem, solution, rows, _LAGS)
    place, first, second = _split(misfits)
    lead = misfits[second] - misfits[first]
    sides = (lead[:place], -lead[place:])
    if not all(
        len(side) >= _FEWEST and np.mean(side > 0) >= _AGREED and side.mean() > _CLEAR for side in sides
    ):
        return None
    # Where the phase changes slowly, a drift of anything else favours some other lag a little.
    worse = max(sides, key=np.mean)
    if worse.mean() < _MOST * np.mean(
        misfits[second, :place] if worse is sides[0] else misfits[first, place:]
    ):
        return None
    lags = _LAGS[[first, second]]
    near = np.unique(np.linspace(rows[place - 2], rows[place + 1], _FRAMES).astype(int))
    row = near[min(_split(_misfits(problem, solution, near, lags))[0], len(near) - 1)]
    number = row if problem.recording.numbers is None else problem.recording.numbers[row]
    observed = problem.experiment.observed
    before, after = lags + problem.model.unknowns.value(
        solution.theta, "lag", observed.lag_frames if observed else 0
    )
    text = (
        f"the lag steps from {before:.3g} to {after:.3g} sensor frames at about camera frame {number}, "
        "as when a frame is dropped. Fit each part with its own lag, by `first_frame` and `frames`, or "
        "match by time"
    )
    return Finding(
        "observed.lag_frames", text, {"observed": {"timestamps": {"path": "FILE", "marks": "start"}}}
    )
