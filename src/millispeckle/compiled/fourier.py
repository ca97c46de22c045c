"""The loops of `optics.transform`. Each field goes through all stages while it is in the nearest cache.

A wave's real part is even across the pupil, and its imaginary part odd. So a field is folded into its even
and odd parts, along y and then along x, and each product is real and of half the length. Where the camera is
centred, their sums give one half of it and their differences the other, which halves the later products too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from millispeckle.arrays import Array, complex_type
from millispeckle.compiled.kernels import expect, giving, inner, kernel
from millispeckle.compiled.products import product

_ROWS = 96  # of the camera at once, so that their weights stay in that cache too


class Stages(NamedTuple):
    """The matrices of a transform. For its adjoint each is transposed.

    Along the pupil they hold the first half, and so they do along a centred camera. A middle sample is folded
    onto itself, so on the way in it counts by half.
    """

    even: Array
    """(function, y)."""
    odd: Array
    along_x: Array
    """(2, x, group and column): the real parts of the waves, and their imaginary parts."""
    along_y: Array
    """Matrices (row, function), end to end: each group's, or else the even and the odd functions'."""
    starts: Array
    """Where the rows of each group of shifts begin, and where the last ends. A centred camera has none."""


def forwards(fields: Array, stages: Stages, pupil: tuple[int, int], camera: tuple[int, int]) -> Array:
    """Complex (batch, y, x) in the pupil to (batch, shift and row, column)."""
    return _run(_forwards, fields, stages, pupil, camera)


def backwards(fields: Array, stages: Stages, pupil: tuple[int, int], camera: tuple[int, int]) -> Array:
    """The adjoint of `forwards`."""
    return _run(_backwards, fields, stages, camera, pupil)


def _run(
    loop: Callable[..., None], fields: Array, stages: Stages, before: tuple[int, int], after: tuple[int, int]
) -> Array:
    expect(fields, len(fields), *before)
    real = stages.even.dtype
    out = np.empty((len(fields), *after), complex_type(real))
    loop(np.ascontiguousarray(fields, out.dtype).view(real), *stages, out.view(real))
    return out


@giving
def _scratch(pupil: Array, camera: Array, rank: int, across: int, centred: bool) -> tuple[Array, ...]:
    """A field as it is after each stage."""
    real, pixels, (_, rows, width) = pupil.dtype, pupil.shape[1], camera.shape
    half = (pixels + 1) // 2
    return (
        np.empty((2 * half, 2 * pixels), real),
        np.empty((rank, 2 * pixels), real),
        np.empty((2, 2 * rank, half), real),
        np.zeros((2, 2 * rank, across), real),
        np.empty((rank, width), real),
        np.empty((rows + rows % 2 if centred else 0, width), real),
    )


@kernel
def _forwards(
    fields: Array, even: Array, odd: Array, along_x: Array, along_y: Array, starts: Array, out: Array
) -> None:
    (evens, half), columns, centred = even.shape, out.shape[2] // 2, len(starts) == 0
    rank = evens + len(odd)
    folded, low, planes, across, paired, halves = _scratch(fields, out, rank, along_x.shape[2], centred)
    near = len(halves) // 2
    for number in range(len(out)):
        _mirror(fields[number], folded, True)
        product(even, folded[:half], low[:evens])
        product(odd, folded[half:], low[evens:])
        _fold_columns(low, evens, planes)
        product(planes[0], along_x[0], across[0])
        product(planes[1], along_x[1], across[1])
        if centred:
            _pair(across, 0, paired, centred)
            product(_matrix(along_y, 0, near, evens), paired[:evens], halves[:near])
            product(_matrix(along_y, near * evens, near, rank - evens), paired[evens:], halves[near:])
            _mirror(out[number], halves, False)
        for group in range(len(starts) - 1):
            _pair(across, group * columns, paired, centred)
            for start in range(starts[group], starts[group + 1], _ROWS):
                stop = min(start + _ROWS, starts[group + 1])
                product(_matrix(along_y, start * rank, stop - start, rank), paired, out[number, start:stop])


@kernel
def _backwards(
    fields: Array, even: Array, odd: Array, along_x: Array, along_y: Array, starts: Array, out: Array
) -> None:
    (half, evens), columns, centred = even.shape, fields.shape[2] // 2, len(starts) == 0
    rank = evens + odd.shape[1]
    folded, low, planes, across, paired, halves = _scratch(out, fields, rank, along_x.shape[1], centred)
    near = len(halves) // 2
    for number in range(len(out)):
        if centred:
            _mirror(fields[number], halves, True)
            product(_matrix(along_y, 0, evens, near), halves[:near], paired[:evens])
            product(_matrix(along_y, near * evens, rank - evens, near), halves[near:], paired[evens:])
            _unpair(paired, 0, across, centred)
        for group in range(len(starts) - 1):
            start, stop = starts[group], starts[group + 1]
            product(_matrix(along_y, start * rank, rank, stop - start), fields[number, start:stop], paired)
            _unpair(paired, group * columns, across, centred)
        product(across[0], along_x[0], planes[0])
        product(across[1], along_x[1], planes[1])
        _unfold_columns(planes, evens, low)
        product(even, low[:evens], folded[:half])
        product(odd, low[evens:], folded[half:])
        _mirror(out[number], folded, False)


@giving
def _matrix(values: Array, first: int, rows: int, columns: int) -> Array:
    return values[first : first + rows * columns].reshape(rows, columns)


@inner
def _mirror(field: Array, folded: Array, folding: bool) -> None:
    """Between a field's rows and their even and odd parts, either way."""
    half = len(folded) // 2
    for y in range(half):
        whole, parts = (field[y], field[len(field) - 1 - y]), (folded[y], folded[half + y])
        (a, b), (total, difference) = (whole, parts) if folding else (parts, whole)
        for x in range(len(a)):
            total[x], difference[x] = a[x] + b[x], a[x] - b[x]


@inner
def _pair(across: Array, first: int, paired: Array, centred: bool) -> None:
    """Complex rows, from the real and imaginary rows of the even and the odd part."""
    columns, one = paired.shape[1] // 2, np.uint64(1)
    for row in range(len(paired)):
        a, b, line = across[0, 2 * row, first:], across[0, 2 * row + 1, first:], paired[row]
        c, d = across[1, 2 * row, first:], across[1, 2 * row + 1, first:]
        for x in range(columns - centred * (columns // 2)):
            line[2 * x], line[2 * x + 1] = a[x] + c[x], b[x] + d[x]
        for x in range(centred * (columns // 2)):
            far = np.uint64(2 * (columns - 1 - x))
            line[far], line[far + one] = a[x] - c[x], b[x] - d[x]


@inner
def _unpair(paired: Array, first: int, across: Array, centred: bool) -> None:
    columns, one = paired.shape[1] // 2, np.uint64(1)
    for row in range(len(paired)):
        a, b, line = across[0, 2 * row, first:], across[0, 2 * row + 1, first:], paired[row]
        c, d = across[1, 2 * row, first:], across[1, 2 * row + 1, first:]
        if centred:
            for x in range(columns - columns // 2):
                far = np.uint64(2 * (columns - 1 - x))
                p, q, r, s = line[2 * x], line[2 * x + 1], line[far], line[far + one]
                a[x], b[x], c[x], d[x] = p + r, q + s, p - r, q - s
        else:
            for x in range(columns):
                p, q = line[2 * x], line[2 * x + 1]
                a[x], b[x], c[x], d[x] = p, q, p, q


@inner
def _fold_columns(low: Array, evens: int, planes: Array) -> None:
    """Each row becomes two: the real and imaginary parts of (even, j · odd), times j if it is odd in y."""
    last, one = low.shape[1] - 2, np.uint64(1)
    for row in range(len(low)):
        turned = int(row >= evens)
        line, real, imag, sign = (
            low[row],
            2 * row + turned,
            2 * row + 1 - turned,
            low.dtype.type(1 - 2 * turned),
        )
        p, q, r, s = planes[0, real], planes[1, real], planes[0, imag], planes[1, imag]
        for x in range(len(p)):
            far = np.uint64(last - 2 * x)
            a, b, c, d = line[2 * x], line[2 * x + 1], line[far], line[far + one]
            p[x], q[x], r[x], s[x] = a + c, d - b, sign * (b + d), sign * (a - c)


@inner
def _unfold_columns(planes: Array, evens: int, low: Array) -> None:
    last, one = low.shape[1] - 2, np.uint64(1)
    for row in range(len(low)):
        turned = int(row >= evens)
        line, real, imag, sign = (
            low[row],
            2 * row + turned,
            2 * row + 1 - turned,
            low.dtype.type(1 - 2 * turned),
        )
        p, q, r, s = planes[0, real], planes[1, real], planes[0, imag], planes[1, imag]
        for x in range(len(p)):
            far, a, b, c, d = np.uint64(last - 2 * x), p[x], q[x], sign * r[x], sign * s[x]
            line[2 * x], line[2 * x + 1], line[far], line[far + one] = a + d, c - b, a - d, c + b
