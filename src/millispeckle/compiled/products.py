"""Products of small, thin or sparse matrices.

BLAS first copies its operands into blocks, which for these takes longer than the arithmetic.
"""

from typing import Any, Literal

import numpy as np

from millispeckle.arrays import Array
from millispeckle.compiled.kernels import expect, inner, kernel
from millispeckle.compiled.tiles import LINE, PAIR, VECTOR, sparse_tile, tile


@inner
def product(left: Array, right: Array, out: Array) -> None:
    """out = left @ right. The last tiles overlap those before them."""
    (rows, columns), narrow = out.shape, VECTOR // out.itemsize
    column = 0
    while column < columns:
        if columns >= 2 * narrow and columns - column > narrow:
            row, first = 0, min(column, columns - 2 * narrow)
            while rows - row > 8 or 4 < rows - row <= 6:
                tile(left, right, out, row, first, 6, PAIR)
                row += 6
            for rest in range(row, rows, 4):
                tile(left, right, out, rest, first, 4, PAIR)
            column += 2 * narrow
        elif columns >= narrow:
            for row in range(0, rows, 8):
                tile(left, right, out, row, min(column, columns - narrow), 8, VECTOR)
            column += narrow
        else:
            for row in range(0, rows, 8):
                tile(left, right, out, row, column, 8, 1)
            column += 1


def _alike(*arrays: Array) -> list[Array]:
    kind = np.result_type(*arrays)
    return [array.astype(kind, copy=False) for array in arrays]


def each(left: Array, matrices: Array) -> Array:
    """left @ matrices, for real (matrix, row, column)."""
    left, matrices = _alike(left, matrices)
    expect(left, len(left), matrices.shape[1])
    if matrices.shape[2] < padded(1, left.dtype):  # too narrow for a vector
        return left @ matrices
    out = np.empty((len(matrices), len(left), matrices.shape[2]), left.dtype)
    _each(left, matrices, out)
    return out


@kernel
def _each(left: Array, matrices: Array, out: Array) -> None:
    for number in range(len(out)):
        product(left, matrices[number], out[number])


def sandwich(left: Array, matrices: Array, right: Array) -> Array:
    """left @ matrices @ right, for real (matrix, row, column), in the cheaper order."""
    left, matrices, right = _alike(left, matrices, right)
    (height, rows), (columns, width) = left.shape, right.shape
    expect(matrices, len(matrices), rows, columns)
    left_first = height * columns * (rows + width) < rows * width * (columns + height)
    half = np.empty((height, columns) if left_first else (rows, width), left.dtype)
    out = np.empty((len(matrices), height, width), left.dtype)
    _sandwich(left, matrices, right, half, out)
    return out


@kernel
def _sandwich(left: Array, matrices: Array, right: Array, half: Array, out: Array) -> None:
    for number in range(len(out)):
        if half.shape == (len(left), len(right)):
            product(left, matrices[number], half)
            product(half, right, out[number])
        else:
            product(matrices[number], right, half)
            product(left, half, out[number])


def padded(columns: int, real: Any) -> int:
    """That many, rounded up to whole vectors, which is what these products do fastest."""
    return columns + -columns % (LINE // np.dtype(real).itemsize)


def sparse_product(left: Any, right: Array) -> Array:
    """left @ right, for a CSR matrix and a real one with no fewer columns than `padded` gives for one."""
    out = np.empty((left.shape[0], right.shape[1]), right.dtype)
    return _by_rows(left, right, 1, out)


def sweep(left: Any, values: Array, step: Literal[1, -1]) -> Array:
    """`sparse_product` in place on `padded` columns, up or down the rows. Each sees those before it."""
    expect(values, left.shape[0], padded(values.shape[1], values.dtype))
    return _by_rows(left, values, step, values)


def _by_rows(left: Any, right: Array, step: int, out: Array) -> Array:
    expect(right, left.shape[1], max(right.shape[1], padded(1, right.dtype)))
    values = left.data.astype(right.dtype, copy=False)
    _sparse_product(left.indptr, left.indices, values, np.array([step]), right, out)
    return out


@kernel
def _sparse_product(
    starts: Array, places: Array, values: Array, step: Array, right: Array, out: Array
) -> None:
    line = LINE // out.itemsize
    for number in range(len(out)):
        row = number if step[0] > 0 else len(out) - 1 - number
        for column in range(0, out.shape[1], line):
            sparse_tile(starts, places, values, right, out, row, min(column, out.shape[1] - line))


def chosen_products(rows: Array, chosen: Array, others: Array) -> Array:
    """(other, k): rows[chosen[other, k]] · others[other], for real ones."""
    rows, others = _alike(rows, others)
    expect(others, len(chosen), rows.shape[1])
    out = np.empty(chosen.shape, rows.dtype)
    _chosen_products(rows, np.arange(len(rows))[chosen], others, out)
    return out


@kernel
def _chosen_products(rows: Array, chosen: Array, others: Array, out: Array) -> None:
    for other in range(len(out)):
        for k in range(out.shape[1]):
            row, total = chosen[other, k], out.dtype.type(0)
            for column in range(rows.shape[1]):
                total += rows[row, column] * others[other, column]
            out[other, k] = total
