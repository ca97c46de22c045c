"""Pixels that collect light over an area.

An image holds no frequency above one cycle per λ/D. So its mean over a pixel is a short separable filter
of point samples, on the camera's own grid with a margin, or on a finer grid where the camera is coarse.
"""

import math

import numpy as np

from millispeckle.arrays import Array

_FINE_SAMPLING = 2.4  # samples per λ/D: room above the image's highest frequency keeps the filter short
_TOLERANCE = 2e-5
_LONGEST = 16


def _taps(fill: float, sampling: float, factor: int) -> Array:
    """The shortest symmetric filter whose response is the pixel's, wherever an image has power."""
    cycles = np.linspace(0, 1, 200)
    weight, frequency = 1.02 - cycles, cycles / sampling
    target = (np.sinc(frequency * fill) - 1) * weight
    for reach in range(1, _LONGEST + 1):
        waves = 2 * np.cos(2 * np.pi * np.outer(frequency / factor, np.arange(1, reach + 1))) - 2
        side = np.linalg.lstsq(waves * weight[:, None], target)[0]
        if np.abs(waves @ side * weight - target).max() < _TOLERANCE:
            break
    return np.r_[side[::-1], 1 - 2 * side.sum(), side]


class Pixels:
    """A camera of `shape`, whose pixels collect over `fill` of their width.

    `sampling` is the pixels per λ/D at the shortest wavelength. A pixel's value is the mean over the area
    that collects, so the light still sums to 1.
    """

    def __init__(self, shape: tuple[int, int], fill: float, sampling: float, real: type[np.floating]) -> None:
        self.shape = shape
        factor = math.ceil(_FINE_SAMPLING / sampling) if fill else 1
        taps = _taps(fill, sampling, factor) if fill else np.ones(1)
        reach = len(taps) // 2
        self.rows, self.columns = (np.arange(-reach, (n - 1) * factor + reach + 1) / factor for n in shape)
        """Where the image is sampled, in pixels."""
        self._filters: list[Array] = []
        for size, samples in zip(shape, (self.rows, self.columns), strict=True) if fill else ():
            matrix, pixel = np.zeros((size, len(samples)), real), np.arange(size)[:, None]
            matrix[pixel, factor * pixel + np.arange(len(taps))] = taps
            self._filters.append(matrix)

    def collect(self, samples: Array) -> Array:
        """(..., sample) to (..., pixel)."""
        return _apply(samples, *self._filters) if self._filters else samples

    def adjoint(self, values: Array) -> Array:
        """(..., pixel) to (..., sample)."""
        return _apply(values, *(matrix.T for matrix in self._filters)) if self._filters else values


def _apply(images: Array, along_y: Array, along_x: Array) -> Array:
    across = images.reshape(-1, along_x.shape[1]) @ along_x.T
    out = along_y @ across.reshape(-1, along_y.shape[1], len(along_x))
    return out.reshape(*images.shape[:-1], len(along_y) * len(along_x))
