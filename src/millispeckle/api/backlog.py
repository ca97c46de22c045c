"""Frames that wait for a sequential fit."""

from typing import Any

import numpy as np

from millispeckle.arrays import Array


class Backlog:
    """Frames in one buffer, so that a small block costs no copy of all, and no memory is asked for twice."""

    def __init__(self, frames: Array) -> None:
        self._buffer, self._count = np.array(frames), len(frames)

    def __len__(self) -> int:
        return self._count

    @property
    def frames(self) -> Array:
        """A view, which holds until the next change."""
        return self._buffer[: self._count]

    def append(self, block: Any, capacity: int) -> None:
        """There are never more than `capacity`."""
        kept, block = self.frames, np.asarray(block)
        if (kind := np.result_type(kept, block)) != kept.dtype or len(self._buffer) < capacity:
            self._buffer = np.empty((capacity, *kept.shape[1:]), kind)
            self._buffer[: len(kept)] = kept
        self._count += len(block)
        self._buffer[len(kept) : self._count] = block

    def drop(self, count: int) -> None:
        """The first so many."""
        self._count -= count
        self._buffer[: self._count] = self._buffer[count : count + self._count]
