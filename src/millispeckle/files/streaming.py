"""Walking through a long cube in blocks."""

import math

import numpy as np

from millispeckle.arrays import Array, Cube

_AHEAD_VALUES = 2**21


class ReadAhead:
    """Serves small consecutive ranges from larger reads, which suit chunked and time-last files."""

    def __init__(self, cube: Cube) -> None:
        self._cube, self._most = cube, _AHEAD_VALUES // math.prod(cube.shape[1:])
        self._start, self._held = 0, cube[0:0]

    def __call__(self, start: int, stop: int) -> Array:
        end = self._start + len(self._held)
        if start < self._start or stop > end:
            # The reads double while the caller keeps going forward, so that a lone range costs no extra.
            ahead = min(2 * len(self._held), self._most) if self._start <= start <= end else 0
            self._start, self._held = start, self._cube[start : max(stop, start + ahead)]
        return np.asarray(self._held[start - self._start : stop - self._start])
