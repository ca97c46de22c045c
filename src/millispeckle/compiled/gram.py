"""Weighted sums over a Jacobian: the products of its few long rows, and its images over frames."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.compiled.kernels import expect, inner, kernel

MOST_ROWS = 192
"""Beyond this BLAS is as fast."""
_BLOCK_BYTES = 2**19  # of the rows, which stay in the processor's own cache
_RUN = 64  # a block's length is a multiple of this, which any processor's vectors divide


def gram(rows: Array, weight: Array, real: type[np.floating] | None = None) -> Array:
    """(rows · weight) @ rows.T. By default in the rows' precision."""
    if weight.min(initial=0) < 0:
        return cross(rows, weight, rows)
    roots = np.sqrt(weight, dtype=real or rows.dtype)
    if len(rows) > MOST_ROWS:
        return (scaled := rows * roots) @ scaled.T
    return _products(rows, roots, rows[:0])


def cross(rows: Array, weight: Array, others: Array) -> Array:
    """(rows · weight) @ others.T, in the rows' precision."""
    weight = weight.astype(rows.dtype, copy=False)
    if not 0 < min(len(rows), len(others)) <= max(len(rows), len(others)) <= MOST_ROWS:
        return (rows * weight) @ others.T
    return _products(rows, weight, others)


def _products(rows: Array, factors: Array, others: Array) -> Array:
    """With no `others`, the scaled rows stand for them."""
    expect(rows, len(rows), len(factors))
    expect(others, len(others), len(factors))
    count = len(rows) + len(others) + 4  # tiles may overhang
    length = min(_BLOCK_BYTES // factors.itemsize // max(count, 64), len(factors))
    out = np.zeros((len(rows) + 4, (len(others) or len(rows)) + 4))
    block = np.zeros((count, (length // _RUN + 1) * _RUN), factors.dtype)
    _add_blocks(rows, factors, others, np.array([not len(others) or others is rows]), block, out)
    return out[:-4, :-4]


@kernel
def _add_blocks(
    rows: Array, factors: Array, others: Array, symmetric: Array, block: Array, out: Array
) -> None:
    for start in range(0, len(factors), block.shape[1]):
        own = factors[start : start + block.shape[1]]
        for row in range(len(rows)):
            line, scaled = rows[row, start : start + len(own)], block[row]
            for k in range(len(own)):
                scaled[k] = line[k] * own[k]
            scaled[len(own) :] = 0
        for row in range(len(others)):
            line, plain = others[row, start : start + len(own)], block[len(rows) + row]
            for k in range(len(own)):
                plain[k] = line[k]
            plain[len(own) :] = 0
        length, first = len(own) + -len(own) % _RUN, len(rows) if len(others) else 0
        for row in range(0, len(rows), 4):
            for column in range(0, min(row + 4, len(rows)) if symmetric[0] else len(others), 3):
                _add_tile(block[row:], block[first + column :], length, out[row:, column:])
    for row in range(len(rows) if symmetric[0] else 0):
        for column in range(row):
            out[column, row] = out[row, column]


@inner
def _add_tile(left: Array, right: Array, length: int, out: Array) -> None:
    """Four rows by three, whose twelve sums stay in registers."""
    ax = ay = az = bx = by = bz = cx = cy = cz = dx = dy = dz = left.dtype.type(0)
    for k in range(length):
        x, y, z = right[0, k], right[1, k], right[2, k]
        a, b, c, d = left[0, k], left[1, k], left[2, k], left[3, k]
        ax, ay, az = ax + a * x, ay + a * y, az + a * z
        bx, by, bz = bx + b * x, by + b * y, bz + b * z
        cx, cy, cz = cx + c * x, cy + c * y, cz + c * z
        dx, dy, dz = dx + d * x, dy + d * y, dz + d * z
    for place, total in enumerate((ax, ay, az, bx, by, bz, cx, cy, cz, dx, dy, dz)):
        out[place // 3, place % 3] += total


def over_frames(images: Array, weight: Array) -> Array:
    """(image, pixel): Σ_frame weight · images, for (image, frame, pixel), in the weight's precision."""
    expect(images, len(images), *weight.shape)
    out = np.zeros((len(images), weight.shape[1]), weight.dtype)
    _over_frames(images, weight, out)
    return out


@kernel
def _over_frames(images: Array, weight: Array, out: Array) -> None:
    for number in range(len(images)):
        for frame in range(len(weight)):
            image, factors, total = images[number, frame], weight[frame], out[number]
            for pixel in range(len(total)):
                total[pixel] += image[pixel] * factors[pixel]
