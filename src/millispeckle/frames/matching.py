"""Which sensor frames lie within each exposure of the camera.

Time is counted in slots: the sensor's frame periods, slot i lasting from i to i + 1. A sensor that
never skips a frame has frame i in slot i.
"""

from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array
from millispeckle.clock import SLIVER, Clock

_BLOCK_VALUES = 2**18
_SHARE_BEFORE = {"start": 0.0, "middle": 0.5, "end": 1.0}


@dataclass(frozen=True)
class Matching:
    """The camera frames that can be fitted, in the form that `Recording` takes."""

    numbers: Array
    """Their numbers in the camera's own sequence."""
    index: Array
    """(frame, k): the sensor frames within each."""
    weight: Array
    """(frame, k): their shares of the exposure."""
    unmatched: int
    """Camera frames dropped because the sensor's record does not cover them."""
    dead: int
    """Camera frames dropped because a sensor frame within them is dead."""
    clock: Clock


@dataclass(frozen=True)
class SensorClock:
    """The sensor's timestamps, which may jitter and skip frames."""

    times: Array
    slots: Array
    period: float

    @classmethod
    def from_times(cls, times: Array) -> "SensorClock":
        """From two or more rising timestamps. A frame with NaN shares the slot before it, and goes unused."""
        known = np.isfinite(times)
        steps = np.diff(times[known])
        counts = np.maximum(1, np.rint(steps / np.percentile(steps, 50, method="lower"))).astype(np.int64)
        slots = np.concatenate([[0], np.cumsum(counts)])
        period = float(steps[counts == 1].mean())
        if known.all():
            return cls(times, slots, period)
        before = np.maximum(np.cumsum(known) - 1, 0)
        return cls(times[known][before], slots[before] - (np.cumsum(known) == 0), period)

    def starts(self, times: Array, length: float, marks: str, sensor_marks: str) -> Array:
        """The slot at which each exposure of `length` slots starts, given its timestamp."""
        within = np.clip(times, self.times[0], self.times[-1])
        stamped = np.interp(within, self.times, np.maximum(self.slots, 0)) + (times - within) / self.period
        return stamped + _SHARE_BEFORE[sensor_marks] - _SHARE_BEFORE[marks] * length


def match(numbers: Array, starts: Array, length: float, slots: Array, dead: Array) -> Matching:
    """Match camera frames, each `length` slots long from its start, to the sensor frames in `slots`."""
    step = max(1, _BLOCK_VALUES // (int(length) + 2))
    blocks = [slice(first, first + step) for first in range(0, len(starts), step)]
    depth = max(int(_extent(starts[block], length)[1].max()) for block in blocks)
    kept, indices, weights = [], [], []
    covered_count = 0
    for block in blocks:
        wanted, weight = _overlaps(starts[block], length, depth)
        index = np.searchsorted(slots, wanted).clip(max=len(slots) - 1)
        covered = (slots[index] == wanted).all(axis=1)
        usable = covered & ~dead[index].any(axis=1)
        covered_count += int(covered.sum())
        kept.append(usable)
        indices.append(index[usable].astype(np.int32))
        weights.append(weight[usable].astype(np.float32))
    rows = np.concatenate(kept)
    used, clock = numbers[rows], Clock(starts[rows], length, slots, dead)
    unmatched = len(numbers) - covered_count
    return Matching(
        used, np.concatenate(indices), np.concatenate(weights), unmatched, covered_count - len(used), clock
    )


def _extent(starts: Array, length: float) -> tuple[Array, Array]:
    """The first slot of each exposure, and how many it touches."""
    sliver = SLIVER * min(1.0, length)
    first = np.floor(starts + sliver)
    return first.astype(np.int64), (np.ceil(starts + length - sliver) - first).astype(np.int64)


def _overlaps(starts: Array, length: float, depth: int) -> tuple[Array, Array]:
    """Slots and their shares, (frame, depth). A shorter row repeats its last slot with no share."""
    first, count = (values[:, None] for values in _extent(starts, length))
    steps = np.arange(depth)
    slots = first + np.minimum(steps, count - 1)
    overlap = np.minimum(slots + 1, starts[:, None] + length) - np.maximum(slots, starts[:, None])
    overlap *= steps < count
    return slots, overlap / overlap.sum(axis=1, keepdims=True)
