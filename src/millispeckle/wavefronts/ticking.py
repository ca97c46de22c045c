"""Columns that tick like a counter or a clock, whatever their titles."""

import numpy as np

from millispeckle.arrays import Array

SAMPLE_ROWS = 256
_A_DATE = (1e9, 4e9)  # in whole seconds since 1970


def ticking(sample: Array, only_counting: bool = False, anywhere: bool = False) -> list[int]:
    """Their places in (time, value): at either end, or `anywhere`. With `only_counting`, no clock's."""
    sample, width = sample.real.astype(float), sample.shape[1]
    sample[~np.isfinite(sample)] = np.nan
    whole = np.asarray(~(sample % 1 > 0).any(axis=0))

    def ticks(place: int) -> bool:
        values = sample[~np.isnan(sample[:, place]), place]
        if len(values) < 4:
            return False
        if whole[place] and _counts(values, among_fractions=not (whole.all() or only_counting)):
            return True
        return not only_counting and _is_clock(np.diff(values))

    places = list(filter(ticks, range(width))) if anywhere else []
    for end in (range(width), reversed(range(width))):
        for place in end:
            if not ticks(place):
                break
            places.append(place)
    # Where nothing else does more than drift, a ramp is the signal.
    rest = np.nan_to_num(np.delete(sample, places, axis=1))
    lively = rest.size and np.abs(np.diff(rest, 2, axis=0)).max(initial=0) > 1e-4 * np.abs(rest).max()
    return sorted(set(places)) if lively else []


def _counts(values: Array, among_fractions: bool) -> bool:
    """A counter may wrap, start anew or skip. Beside measured values, whole numbers say much already."""
    steps = np.diff(values)
    if np.mean(steps == 1) > 0.7 or ((steps >= 0).all() and np.median(steps) == 1):
        return True
    steady = max(np.mean(steps > 0), np.mean(steps == -1)) > 0.9 and len(steps) >= 7
    dated = (steps >= 0).all() and _A_DATE[0] < values[0] < _A_DATE[1]
    return bool(among_fractions and (steady or dated))


def _is_clock(steps: Array) -> bool:
    """It may be coarser than the frames, and a few of its stamps may be wrong."""
    if len(steps) >= 31 and (steps >= 0).all() and 0.2 < np.mean(steps > 0) < 0.8:
        gaps, rises = np.diff(np.flatnonzero(steps)), steps[steps > 0]
        return bool(np.ptp(gaps) <= 1 and np.ptp(rises) < 1e-3 * rises.max())
    if np.mean(steps < 0) > 0.1 or not (step := np.median(steps)) > 0:
        return False
    if len(steps) < 7:
        return bool(np.ptp(steps) < 1e-5 * step)
    if np.mean(np.abs(steps / step - 1) < 0.5) < 0.8:
        return False
    # A slow mode's steps change steadily, and a clock's only jitter.
    scatter = np.median(np.abs(np.diff(steps, 2))) / step
    drift = max(abs(np.median(part) / step - 1) for part in np.array_split(steps, 3))
    return bool(drift <= 1e-5 + scatter)
