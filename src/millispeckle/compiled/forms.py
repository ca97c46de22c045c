"""Products of pairs among a few long fields, a stretch at a time, so that each field is read only once."""

from typing import NamedTuple

import numpy as np

from millispeckle.arrays import Array
from millispeckle.compiled.kernels import expect, kernel
from millispeckle.compiled.products import product

_STRETCH = 1008  # no power of two, whose rows would all fall on the same places of the cache


def quadratic(matrix: Array, rows: Array) -> Array:
    """(value): Σ matrix[i, j] · rows[i] · rows[j], for real ones."""
    expect(matrix, len(rows), len(rows))
    out = np.zeros(rows.shape[1], rows.dtype)
    _quadratic(matrix.astype(rows.dtype, copy=False), rows, out)
    return out


@kernel
def _quadratic(matrix: Array, rows: Array, out: Array) -> None:
    block, mixed = np.zeros((len(rows), _STRETCH), out.dtype), np.empty((len(rows), _STRETCH), out.dtype)
    for start in range(0, len(out), _STRETCH):
        total = out[start : start + _STRETCH]
        for row in range(len(rows)):
            line, near = rows[row, start:], block[row]
            for k in range(len(total)):
                near[k] = line[k]
        product(matrix, block, mixed)
        for row in range(len(rows)):
            near, other = block[row], mixed[row]
            for k in range(len(total)):
                total[k] += near[k] * other[k]


class Pairs(NamedTuple):
    """Each stands for Re(gain · field · conj(other)), and has a place among some columns."""

    places: Array
    fields: Array
    others: Array
    gains: Array
    """Complex."""

    def fill(self, fields: Array, others: Array, columns: Array) -> None:
        """Write their (place, value), for the real and the imaginary parts (2, field, value)."""
        for parts in (fields, others):
            expect(parts, 2, parts.shape[1], columns.shape[1])
        counts = len(columns), fields.shape[1], others.shape[1]
        table = np.array([np.arange(count)[index] for count, index in zip(counts, self[:3], strict=True)])
        _fill(table, np.array([self.gains.real, self.gains.imag], columns.dtype), fields, others, columns)


@kernel
def _fill(table: Array, gains: Array, fields: Array, others: Array, out: Array) -> None:
    for start in range(0, out.shape[1], _STRETCH):
        for pair in range(table.shape[1]):
            i, j, real, imaginary = table[1, pair], table[2, pair], gains[0, pair], gains[1, pair]
            a, b, c, d = (
                fields[0, i, start:],
                fields[1, i, start:],
                others[0, j, start:],
                others[1, j, start:],
            )
            beat = out[table[0, pair], start : start + _STRETCH]
            for k in range(len(beat)):
                beat[k] = real * (a[k] * c[k] + b[k] * d[k]) + imaginary * (a[k] * d[k] - b[k] * c[k])
