"""Recovering a device's steady clock from the stamps that a computer gave its frames.

Stamps jitter, repeat and come late, and frames get skipped. A skip shifts every later stamp, and a bad stamp
only itself. So against the frame's number the stamps form a rising staircase, which a running median keeps
exactly while it drops the spikes. The clock is a straight line through each flight of whole steps.
"""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError

_REACH = 5  # the most stamps in a row that may be wrong
_STRETCH = 1024  # frames that share one line, so that two clocks may drift
_MOST_JITTER = 0.25  # periods rms; stamps that scatter more are taken as they are
_MOST_BAD = 0.2


def steady(times: Array) -> Array:
    """When the frames were really taken. The result rises, with NaN for a frame that has no place."""
    known = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[known]) / np.diff(known)
    if len(known) < 3 or not (steps > 0).any():
        return _rising(times, 0)
    typical = np.sort(steps[steps > 0])[((steps > 0).sum() - 1) // 2]
    usual = steps[np.abs(steps / typical - 1) < 0.6]
    period = float(usual.mean())
    # Of one stamp, in periods. Second differences leave out a change of rate.
    jitter = float(np.percentile(np.abs(np.diff(usual)), 90)) / period / 4.03 if len(usual) > 1 else 0
    if jitter > _MOST_JITTER or len(usual) < 0.5 * len(steps):
        return _rising(times, 0)
    period = period if jitter > 0.01 else float(typical)
    origin = np.median(times[known])
    fitted = np.full(len(times), np.nan)
    fitted[known] = origin + period * _lines((times[known] - origin) / period, known, jitter)
    # A missing stamp has a place where its neighbours leave it exactly one.
    lacking, after = (
        np.flatnonzero(np.isnan(fitted)),
        np.searchsorted(known, np.flatnonzero(np.isnan(fitted))),
    )
    inner = (after > 0) & (after < len(known))
    lacking, step = lacking[inner], (np.diff(fitted[known]) / np.diff(known))[after[inner] - 1]
    spread = np.abs(step / period - 1) * np.diff(known)[after[inner] - 1]
    fitted[lacking] = np.where(spread < 0.25, np.interp(lacking, known, fitted[known]), np.nan)
    return _rising(np.where(np.abs(fitted - times) < 1e-4 * period, times, fitted), 0.25 * period)


def _lines(ticks: Array, numbers: Array, jitter: float) -> Array:
    """For stamps in periods, and the numbers of their frames."""
    jumps = np.diff(_median(ticks - numbers))
    run = np.concatenate([[0], np.cumsum(np.abs(jumps) > min(0.35, 6 * jitter + 0.01))])
    slots = numbers.astype(float)
    slope = _slope(ticks, slots, run)
    level, counts = _medians(ticks - slope * slots, run), np.bincount(run)
    rises = np.diff(level) / slope
    # After a skip the clock ticks on in step. After a restart it does not.
    error = 1.25 * jitter * np.sqrt(1 / counts[:-1] + 1 / counts[1:])
    locked = np.abs(rises - np.rint(rises)) < 4 * error + 0.01
    slots += np.concatenate([[0], np.cumsum(np.rint(rises))])[run]
    flight = np.concatenate([[0], np.cumsum(~locked)])[run]
    sizes = np.bincount(flight)
    place = np.arange(len(ticks)) - (np.cumsum(sizes) - sizes)[flight]
    pieces = -(-sizes // _STRETCH)
    piece = (np.cumsum(pieces) - pieces)[flight] + place * pieces[flight] // sizes[flight]
    line = _slope(ticks, slots, piece) * slots
    line += _medians(ticks - line, piece)[piece]
    # Where the stamps leave the line for long, as when the rate changes, they know better.
    return np.where(np.abs(_median(ticks - line, "symmetric")) > 2.5 * jitter + 0.02, ticks, line)


def _median(values: Array, edges: str = "") -> Array:
    """A running median. At the ends, a step up is a skip, and a step down is a bad stamp."""
    if edges:
        padded = np.pad(values, _REACH, "symmetric")
    else:
        low, high = np.sort(values[: _REACH + 2]), np.sort(values[-_REACH - 2 :])
        first, last = min(values[0], low[len(low) // 2]), max(values[-1], high[(len(high) - 1) // 2])
        padded = np.pad(values, _REACH, constant_values=(first, last))
    from scipy.ndimage import median_filter

    return np.asarray(median_filter(padded, 2 * _REACH + 1))[_REACH:-_REACH]


def _medians(values: Array, groups: Array) -> Array:
    """Of each group, for groups numbered in order from 0."""
    sizes = np.bincount(groups)
    starts, ranked = np.cumsum(sizes) - sizes, values[np.lexsort((values, groups))]
    return np.asarray(ranked[starts + (sizes - 1) // 2] + ranked[starts + sizes // 2]) / 2


def _slope(ticks: Array, slots: Array, groups: Array) -> float:
    """The median over pairs that lie half a group apart, the longer pairs counting for more."""
    sizes = np.bincount(groups)
    partner = np.arange(len(ticks)) + ((sizes + 1) // 2)[groups]
    first = np.flatnonzero(partner < np.cumsum(sizes)[groups])
    first = first[slots[partner[first]] > slots[first]]
    if not len(first):
        return 1.0
    apart = slots[partner[first]] - slots[first]
    slopes = (ticks[partner[first]] - ticks[first]) / apart
    order = np.argsort(slopes)
    weight = np.cumsum(apart[order])
    slope = float(slopes[order[np.searchsorted(weight, weight[-1] / 2)]])
    return slope if 0.5 < slope < 2 else 1.0


def _rising(times: Array, least: float) -> Array:
    latest = np.fmax.accumulate(np.concatenate([[-np.inf], times[:-1]]))
    return np.where(times > latest + least, times, np.nan)


def checked(times: Array, where: str, notes: list[str], start: int = 0) -> Array:
    """The stamps, with the few that repeat, go back or are missing mended where the clock allows.

    `start` is the number of the first frame, for messages.
    """
    times = np.where(np.isfinite(times), times, np.nan)
    bad = np.isnan(times) | np.concatenate([[False], np.diff(times) <= 0])
    if not bad.any():
        return times
    mended, first = steady(times), int(bad.argmax())
    lost = np.isnan(mended)
    cause = "is missing" if np.isnan(times[first]) else "is no later than the one before"
    if bad.sum() > max(1, _MOST_BAD * len(times)) or (lost & ~bad).sum() > _REACH or lost.all():
        raise InputError(
            f"{where}: time {start + first} (counting from 0) {cause}, and {max(bad.sum(), lost.sum()):,} "
            f"of {len(times):,} "
            "are like that; sort the frames by time, and store the times with enough digits to tell them "
            "apart"
        )
    outcome = f"{lost.sum():,} frame(s) are left out" if lost.any() else "they are set by the steady clock"
    notes.append(
        f"{where}: {bad.sum():,} stamp(s) are repeated, out of order or missing, the first at frame "
        f"{start + first}; {outcome}"
    )
    half = np.median(np.diff(mended[~lost])) / 2 if (~lost).sum() > 1 else 0
    return np.where(~lost & (bad | (np.abs(mended - times) > half)), mended, times)
