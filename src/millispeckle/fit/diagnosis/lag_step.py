"""A lag that steps partway through, as when one of the two cameras drops a frame without a word."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.model.effects.base import Finding
from millispeckle.solver.outliers import frame_levels
from millispeckle.solver.steps import Solution

_FRAMES = 96
_REACH = 6  # sensor frames
_FEWEST = 4  # sampled frames on either side
_AGREED = 0.85  # of the frames on each side must prefer that side's lag
_CLEAR = 0.05  # by this much in the logarithm of their misfit, on average
_MOST = 0.4  # of that logarithm must go with the right lag, on one side


def _misfits(problem: Problem, solution: Solution, rows: Array, lags: Array) -> Array:
    """(lag, frame): the logarithm of each frame's mean surprise."""
    rules = solution.outliers and replace(solution.outliers, limits=np.full(2, np.inf))
    weighting, out = problem.screened(rules), np.zeros((len(lags), len(rows)))
    theta = _at_whole_lag(problem, solution.theta)
    for levels, lag in zip(out, lags, strict=True):
        shifted = problem.on(problem.recording.only(rows).shifted(int(lag)))
        with np.errstate(all="ignore"):
            pairs = shifted.pairs(theta, weighting)
            for chunk in shifted.chunks():
                for term, _ in pairs(chunk):
                    surprise = weighting.departures(term, chunk)[0]
                    levels[chunk.rows] += term.share / problem.shape[0] * frame_levels(surprise)[:, 0]
    return np.log(np.maximum(np.nan_to_num(out), 1e-12))


def _at_whole_lag(problem: Problem, theta: Array) -> Array:
    """A fit settles between the two lags, from where whole steps would be equally far from both."""
    unknowns, theta = problem.model.unknowns, theta.copy()
    if "lag" in unknowns:
        start = unknowns.start[unknowns["lag"]]
        theta[unknowns["lag"]] = start + np.rint(theta[unknowns["lag"]] - start)
    if "response" in unknowns:
        weights = theta[unknowns["response"]]
        main = np.arange(weights.shape[1]) == weights.sum(axis=0).argmax()
        theta[unknowns["response"]] = np.outer(weights.sum(axis=1), main)
    return theta


def _best_path(misfits: Array, toll: float) -> Array:
    """Each frame's place among the lags, by Viterbi's algorithm, where each step costs `toll`."""
    totals, origins, lags = np.zeros(len(misfits)), [], np.arange(len(misfits))
    for column in misfits.T:
        origins.append(np.where(totals <= totals.min() + toll, lags, totals.argmin()))
        totals = np.minimum(totals, totals.min() + toll) + column
    path = [int(totals.argmin())]
    for origin in origins[:0:-1]:
        path.append(origin[path[-1]])
    return np.array(path[::-1])


def _steps(misfits: Array) -> tuple[Array, Array]:
    """The path, and the frames at which it steps: none, unless at least half of the steps are plain."""
    lowest = np.sort(misfits, axis=0)
    path = _best_path(misfits, _FEWEST / 2 * max(_CLEAR, np.median(lowest[1] - lowest[0])))
    edges = np.flatnonzero(np.diff(path, prepend=-1, append=-1))
    plain = 0
    for before, after in pairwise(slice(*ends) for ends in pairwise(edges)):
        first, second = misfits[path[before.start]], misfits[path[after.start]]
        sides = [(second[before], first[before]), (first[after], second[after])]
        leads = [wrong - right for wrong, right in sides]
        clear = all(
            len(one) >= _FEWEST and np.mean(one > 0) >= _AGREED and one.mean() > _CLEAR for one in leads
        )
        # Where the phase changes slowly, a drift of anything else favours some other lag a little.
        plain += clear and any(np.mean(wrong - right) >= _MOST * wrong.mean() for wrong, right in sides)
    return path, edges[1:-1] if 2 * plain >= len(edges) - 2 else edges[:0]


def _located(problem: Problem, solution: Solution, bounds: Array, lags: Array) -> int:
    """The first row from which the second of two lags holds."""
    rows = np.unique(np.linspace(bounds[0], bounds[1], _FRAMES // 3).astype(int))
    first, second = _misfits(problem, solution, rows, lags)
    place = 1 + int(np.cumsum(first - second)[:-1].argmin())
    if len(rows) > np.ptp(bounds):
        return int(rows[place])
    return _located(problem, solution, rows[np.clip([place - 2, place + 1], 0, len(rows) - 1)], lags)


def lag_step(problem: Problem, solution: Solution, suspected: bool = True) -> Finding | None:
    """None where one lag serves all frames. Where no step is `suspected`, a quick look comes first."""
    rows, lags = problem.spread(_FRAMES), np.arange(-_REACH, _REACH + 1)
    if not (suspected or len(_steps(_misfits(problem, solution, rows[::3], np.arange(-1, 2)))[1])):
        return None
    path, places = _steps(_misfits(problem, solution, rows, lags))
    if not len(places):
        return None
    bounds = rows[np.clip(np.add.outer(places, [-2, 1]), 0, len(rows) - 1)]
    found = [
        _located(problem, solution, bound, lags[path[[place - 1, place]]])
        for place, bound in zip(places, bounds, strict=True)
    ]
    numbers, shifts = np.sort(problem.recording.frame_numbers[found]), lags[path[np.r_[0, places]]]
    steps = [f"by {size:+d} at camera frame {at}" for size, at in zip(np.diff(shifts), numbers, strict=True)]
    return Finding(
        "observed.lag_frames",
        f"the lag steps {', '.join(steps)}, as when a frame is dropped",
        {"observed": {"timestamps": {"path": "FILE", "marks": "start"}}},
        lags=lambda frames: shifts[np.searchsorted(numbers, frames, "right")],
    )
