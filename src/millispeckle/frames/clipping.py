"""Values that a detector has clipped, though nothing says so."""

import numpy as np

from millispeckle.arrays import Array

_MISSING = 20  # values that the tail would have put one step higher: chance leaves none once in 10⁸


def piled_up(frames: Array) -> float | None:
    """The largest of (frame, ...), where the tail ends there too abruptly for light.

    From one count to the next, the ratio in which Poisson's tail falls shrinks by a half at most.
    """
    low, high = np.fmin.reduce(frames, axis=0), np.fmax.reduce(frames, axis=0)
    values = frames[:, low < high].astype(float)  # a pixel that never changes is dead
    top = np.nanmax(values, initial=-np.inf)
    below = np.nanmax(values, where=values < top, initial=-np.inf)
    count, before = (np.count_nonzero(values == level) for level in (top, below))
    return float(top) if count > _MISSING and count**2 > 2 * _MISSING * before else None
