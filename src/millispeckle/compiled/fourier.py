"""The loops of `optics.transform`. Each field goes through all stages while it is in the nearest cache.

A wave's real part is even across the pupil, and its imaginary part odd. So a field is folded into its even
and odd parts, along y and then along x, and each product is real and of half the length.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from millispeckle.arrays import Array
from millispeckle.compiled.kernels import expect, inner, kernel
from millispeckle.compiled.products import product

_ROWS = 96  # of the camera at once, so that their weights stay in that cache too


class Stages(NamedTuple):
    """The matrices of a transform. For its adjoint each is transposed.

    Along the pupil they hold the first half. A middle sample is folded onto itself, so it counts by half.
    """

    even: Array
    """(function, y)."""
    odd: Array
    along_x: Array
    """(x twice, group and column): the real parts of the waves, and then their imaginary parts."""
    along_y: Array
    """(shift and row, function)."""
    starts: Array
    """Where the rows of each group of shifts begin, and where the last ends."""


def forwards(fields: Array, stages: Stages, pixels: int, columns: int) -> Array:
    """Complex (batch, y, x) in the pupil to (batch, shift and row, column)."""
    expect(fields, len(fields), pixels, pixels)
    return _run(_forwards, fields, stages, len(stages.along_y), columns)


def backwards(fields: Array, stages: Stages, pixels: int, columns: int) -> Array:
    """The adjoint of `forwards`, for which `along_y` holds each group's transpose in turn."""
    expect(fields, len(fields), stages.starts[-1], columns)
    return _run(_backwards, fields, stages, pixels, pixels)


def _run(loop: Callable[..., None], fields: Array, stages: Stages, rows: int, columns: int) -> Array:
    real = stages.even.dtype
    out = np.empty((len(fields), rows, columns), np.result_type(real, np.complex64))
    loop(np.ascontiguousarray(fields, out.dtype).view(real), *stages, out.view(real))
    return out


@inner
def _scratch(pupil: Array, rank: int, across: int, columns: int) -> tuple[Array, ...]:
    """A field as it is after each stage."""
    real, pixels = pupil.dtype, pupil.shape[1]
    both = pixels + pixels % 2
    return (
        np.empty((both, 2 * pixels), real),
        np.empty((rank, 2 * pixels), real),
        np.empty((2 * rank, both), real),
        np.empty((2 * rank, across), real),
        np.empty((rank, 2 * columns), real),
    )


@kernel
def _forwards(
    fields: Array, even: Array, odd: Array, along_x: Array, along_y: Array, starts: Array, out: Array
) -> None:
    half, columns = even.shape[1], out.shape[2] // 2
    folded, low, planes, across, paired = _scratch(fields, along_y.shape[1], along_x.shape[1], columns)
    for number in range(len(out)):
        _fold_rows(fields[number], folded)
        product(even, folded[:half], low[: len(even)])
        product(odd, folded[half:], low[len(even) :])
        _fold_columns(low, len(even), planes)
        product(planes, along_x, across)
        for group in range(len(starts) - 1):
            first = np.uint64(group * columns)
            for row in range(len(paired)):
                for x in range(columns):
                    paired[row, 2 * x] = across[2 * row, first + np.uint64(x)]
                    paired[row, 2 * x + 1] = across[2 * row + 1, first + np.uint64(x)]
            for start in range(starts[group], starts[group + 1], _ROWS):
                stop = min(start + _ROWS, starts[group + 1])
                product(along_y[start:stop], paired, out[number, start:stop])


@kernel
def _backwards(
    fields: Array, even: Array, odd: Array, along_x: Array, along_y: Array, starts: Array, out: Array
) -> None:
    (half, evens), columns = even.shape, fields.shape[2] // 2
    rank = evens + odd.shape[1]
    folded, low, planes, across, paired = _scratch(out, rank, len(along_x), columns)
    for number in range(len(out)):
        for group in range(len(starts) - 1):
            start, stop, first = starts[group], starts[group + 1], np.uint64(group * columns)
            own = along_y[start * rank : stop * rank].reshape(rank, stop - start)
            product(own, fields[number, start:stop], paired)
            for row in range(rank):
                for x in range(columns):
                    across[2 * row, first + np.uint64(x)] = paired[row, 2 * x]
                    across[2 * row + 1, first + np.uint64(x)] = paired[row, 2 * x + 1]
        product(across, along_x, planes)
        _unfold_columns(planes, evens, low)
        product(even, low[:evens], folded[:half])
        product(odd, low[evens:], folded[half:])
        _unfold_rows(folded, out[number])


@inner
def _fold_rows(field: Array, folded: Array) -> None:
    half = len(folded) // 2
    for y in range(half):
        near, far, even, odd = field[y], field[len(field) - 1 - y], folded[y], folded[half + y]
        for x in range(len(near)):
            a, b = near[x], far[x]
            even[x], odd[x] = a + b, a - b


@inner
def _unfold_rows(folded: Array, field: Array) -> None:
    half = len(folded) // 2
    for y in range(half):
        near, far, even, odd = field[y], field[len(field) - 1 - y], folded[y], folded[half + y]
        for x in range(len(near)):
            a, b = even[x], odd[x]
            near[x], far[x] = a + b, a - b


@inner
def _fold_columns(low: Array, evens: int, planes: Array) -> None:
    """Each row becomes two: the real and imaginary parts of (even, j · odd), times j if it is odd in y."""
    half, last = planes.shape[1] // 2, low.shape[1] - 2
    for row in range(len(low)):
        turned = int(row >= evens)
        line, real, imag = low[row], planes[2 * row + turned], planes[2 * row + 1 - turned]
        sign = low.dtype.type(1 - 2 * turned)
        for x in range(half):
            a, b, far, odd = line[2 * x], line[2 * x + 1], np.uint64(last - 2 * x), np.uint64(half + x)
            c, d = line[far], line[far + np.uint64(1)]
            real[x], real[odd], imag[x], imag[odd] = a + c, d - b, sign * (b + d), sign * (a - c)


@inner
def _unfold_columns(planes: Array, evens: int, low: Array) -> None:
    half, last = planes.shape[1] // 2, low.shape[1] - 2
    for row in range(len(low)):
        turned = int(row >= evens)
        line, real, imag = low[row], planes[2 * row + turned], planes[2 * row + 1 - turned]
        sign = low.dtype.type(1 - 2 * turned)
        for x in range(half):
            far, odd = np.uint64(last - 2 * x), np.uint64(half + x)
            a, b, c, d = real[x], real[odd], sign * imag[x], sign * imag[odd]
            line[2 * x], line[2 * x + 1], line[far], line[far + np.uint64(1)] = a + d, c - b, a - d, c + b
