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

    def summit(self, values: Array, cell: int) -> Array:
        """(xy): where `values` peak within half a step of a cell, by a Gaussian through its neighbours."""
        image = np.pad(self.image(np.log(np.where(values > 0, values, np.nan))), 1, constant_values=np.nan)
        around = image[self.rows[cell] :, self.columns[cell] :][:3, :3]
        before, middle, after = np.array([around[1], around[:, 1]]).T
        bend = 2 * middle - before - after
        shift = np.divide(after - before, 2 * bend, out=np.zeros(2), where=bend > 0)
        return self.positions[cell] + self.step * shift.clip(-0.5, 0.5)
