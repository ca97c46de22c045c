"""Cells on the sky: those of extended emission, and the trial positions of a search."""

from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array


@dataclass(frozen=True)
class SkyGrid:
    """The used cells of a map whose axes, in λ/D, are multiples of `step`. They are ordered by x, then y."""

    step: float
    y: Array
    x: Array
    rows: Array
    columns: Array

    @property
    def positions(self) -> Array:
        """(cell, xy)."""
        return np.column_stack([self.x[self.columns], self.y[self.rows]])

    def image(self, values: Array, fill: float = np.nan) -> Array:
        """(..., cell) as (..., y, x)."""
        out = np.full((*values.shape[:-1], len(self.y), len(self.x)), fill)
        out[..., self.rows, self.columns] = values
        return out
