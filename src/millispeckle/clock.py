"""When each exposure starts on the sensor's clock, so that a fit can shift it.

Time is counted in slots: the sensor's frame periods, slot i lasting from i to i + 1.
"""

from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array

SLIVER = 0.03
"""An overlap below this share of a slot is taken for jitter in the timestamps."""


@dataclass(frozen=True)
class Clock:
    """Exposures of `length` slots from each of `starts`, beside sensor frames in `slots`, some dead."""

    starts: Array
    length: float
    slots: Array
    dead: Array

    def overlaps(self, rows: Array, lag: float) -> tuple[Array, Array, Array, Array]:
        """Sensor frames (frame, k), their shares, those shares' slopes by `lag`, and which frames are whole.

        A share has a corner wherever an exposure's edge meets a slot's, which is where most lags lie. It is
        rounded within a sliver, so that a fit can settle there.
        """
        starts = self.starts[rows] + lag
        first = np.floor(starts - SLIVER).astype(int)
        edges = first[:, None] + np.arange(
            np.max(np.ceil(starts + self.length + SLIVER) - first) + 1, dtype=int
        )
        ramps = _ramp(starts[:, None] + self.length - edges) - _ramp(starts[:, None] - edges)
        weight, slope = -np.diff(ramps, axis=-1) / self.length
        index = np.searchsorted(self.slots, edges[:, :-1]).clip(max=len(self.slots) - 1)
        there = (self.slots[index] == edges[:, :-1]) & ~self.dead[index]
        # A missing sensor frame with no more than a sliver is stood in for by the exposure's main one.
        index = np.where(there, index, np.take_along_axis(index, weight.argmax(axis=1)[:, None], 1))
        return index, weight, slope, (there | (weight * self.length < SLIVER)).all(axis=1)

    def later(self, frames: Array, offsets: Array) -> Array:
        """(offset, frame): the sensor frames that many slots later; the frame itself for a missing one."""
        slots = self.slots[frames] + offsets[:, None]
        index = np.searchsorted(self.slots, slots).clip(max=len(self.slots) - 1)
        return np.where((self.slots[index] == slots) & ~self.dead[index], index, frames)


def _ramp(x: Array) -> Array:
    """max(x, 0) with its corner rounded, and its derivative."""
    near = np.minimum(np.abs(x) / SLIVER, 1)
    size = np.where(near < 1, SLIVER * near**2 * (2 - near), np.abs(x))
    return np.array([x + size, 1 + np.sign(x) * near * (4 - 3 * near)]) / 2
