"""Rows of sums Σ values · ∂mean/∂θ, such as a score, or the scores of runs of frames."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from millispeckle.arrays import Array

_WAITING_ROWS = 256

Right = Array | Callable[[Array], Array]
"""(unknown, value), or what multiplies by its transpose."""


@dataclass(frozen=True)
class Direction:
    """A change of the vector of unknowns."""

    vector: Array
    kept: dict[bytes, Array] = field(default_factory=dict)
    """What a model makes of it once for all frames."""


def _merged(rows: Array, values: Array) -> tuple[Array, Array]:
    """With the values of equal rows added."""
    if rows[0] == rows[-1] and (rows == rows[0]).all():
        return rows[:1], np.ones((1, len(rows)), values.dtype) @ values
    if (rows[1:] > rows[:-1]).all():
        return rows, values
    distinct, which = np.unique(rows, return_inverse=True)
    return distinct, (which == np.arange(len(distinct))[:, None]).astype(values.dtype) @ values


class Gradients:
    """A basis of many modes outgrows the cache, so products with it wait until there are many rows."""

    def __init__(self, rows: int, unknowns: int) -> None:
        self._total = np.zeros((rows, unknowns))
        self._waiting: dict[tuple[int, bytes], tuple[Array, Right, list[tuple[Array, Array]]]] = {}

    def add(self, rows: Array, places: Array, values: Array) -> None:
        """Add (frame, unknown), each frame to its row."""
        rows, values = _merged(rows, values.astype(float))
        if len(places) and (places[1:] - places[:-1] == 1).all():  # a slice is several times as fast
            self._total[rows, places[0] : places[-1] + 1] += values
        else:
            self._total[rows[:, None], places] += values

    def add_product(self, rows: Array, places: Array, left: Array, right: Right) -> None:
        """Add `left @ right.T`, where `right` is the same object from call to call."""
        key = id(right), places.tobytes()
        parts, (rows, left) = self._waiting.setdefault(key, (places, right, []))[2], _merged(rows, left)
        if parts and len(rows) == len(parts[-1][0]) == 1 and rows[0] == parts[-1][0][0]:
            parts[-1] = rows, np.add(parts[-1][1], left, dtype=float)
            return
        parts.append((rows, left))
        if len(parts) * len(rows) >= _WAITING_ROWS:
            self._multiply(*self._waiting.pop(key))

    def _multiply(self, places: Array, right: Right, parts: list[tuple[Array, Array]]) -> None:
        rows, left = _merged(*map(np.concatenate, zip(*parts, strict=True)))
        self.add(
            rows, places, right(left) if callable(right) else left.astype(right.dtype, copy=False) @ right.T
        )

    def total(self) -> Array:
        """(row, unknown)."""
        while self._waiting:
            self._multiply(*self._waiting.popitem()[1])
        return self._total
