"""From the image's samples to the camera's pixels.

An image holds no frequency above one cycle per λ/D. So along each axis its values at a few well-chosen nodes,
some two for each λ/D, fix it everywhere between them. A pixel's mean over its area is then a separable linear
map of those, whatever the camera's sampling, and only that map changes when the star or the scale moves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
import scipy

from millispeckle import compiled
from millispeckle.arrays import Array

_TOLERANCE = {np.float32: 1e-5, np.float64: 1e-8}  # errors are a tenth of this, of the brightest light
_ROUNDED = 0.5  # λ/D: the nodes' range grows in such steps, so that they outlast a small move of the camera
_CENTRED = 0.1  # of that range: where the star is so near its middle, a centred one halves the transforms
_FIELD_BAND = 0.45  # cycles per λ/D: half a pupil's width, less its rounded corners
_FREQUENCIES = 4096
_BLUR_SIGMAS = 3  # from beyond which next to no light reaches a pixel


def _waves(places: Array, cycles: Array) -> Array:
    """(place, wave). An image's power falls to nothing at its highest frequency."""
    angles = 2 * np.pi * np.outer(places, cycles)
    return np.hstack([np.cos(angles), np.sin(angles)]) * np.tile(1.02 - cycles / cycles[-1], 2)


@lru_cache(maxsize=64)
def _nodes(half: float, band: float, tolerance: float) -> tuple[Array, Array, Array]:
    """For ±half λ/D and up to `band` cycles in each: nodes, frequencies, and weights (wave, node)."""
    count = int(4 * half * band) + 24
    cycles = band * np.sin(np.linspace(0, np.pi / 2, count))
    places = half * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 6 * count))
    span, sizes, waves = np.linalg.svd(_waves(places, cycles), full_matrices=False)
    kept = sizes > tolerance * sizes[0]
    # The span's last function crosses zero between the best nodes, as with Chebyshev's.
    following = span[:, kept.sum()]
    left = np.flatnonzero(following[:-1] * following[1:] < 0)
    nodes = places[left] - following[left] * np.diff(places)[left] / np.diff(following)[left]
    inverse = waves[kept].T / sizes[kept]
    return nodes, cycles, inverse @ scipy.linalg.pinv(_waves(nodes, cycles) @ inverse)


@dataclass(frozen=True)
class Axis:
    """A row or a column of `count` pixels, which collect over `fill` of their width."""

    count: int
    star: float
    """Its pixel."""
    sampling: float
    """Pixels per λ/D."""
    fill: float = 0.0
    blur: float = 0.0
    """The variance of a Gaussian blur, in pixels². A negative one sharpens."""

    @property
    def centres(self) -> Array:
        """In λ/D from the star."""
        return (np.arange(self.count) - self.star) / self.sampling


class Pixels:
    """Point-like pixels, each of which is a sample of the image."""

    def __init__(self, rows: Axis, columns: Axis) -> None:
        self.y, self.x = rows.centres, columns.centres
        """Where the image is sampled, in λ/D from the star."""
        self.sampling = rows.sampling
        """The samples are shares of the light in pixels of this sampling."""
        self.field_gain = 1.0
        """The factor on a field that `collect` has averaged, after which its square is a pixel's light."""

    def collect(self, samples: Array) -> Array:
        """(..., sample) to (..., pixel)."""
        return samples

    def adjoint(self, values: Array) -> Array:
        """(..., pixel) to (..., sample)."""
        return values


class Resampled(Pixels):
    """Pixels of any area and place. `band` is the highest frequency, in cycles per λ/D.

    A pixel's value is the mean over the area that collects, so the light still sums to 1.
    """

    def __init__(self, rows: Axis, columns: Axis, band: float, real: type[np.floating]) -> None:
        self._lines = _Line(rows, band, real), _Line(columns, band, real)
        self.y, self.x = (line.nodes for line in self._lines)
        self.sampling, self.field_gain = 1.0, float(rows.sampling)

    def collect(self, samples: Array) -> Array:
        return _apply(samples, *(line.matrix for line in self._lines))

    def adjoint(self, values: Array) -> Array:
        return _apply(values, *(line.matrix.T for line in self._lines))

    def by_star(self, samples: Array) -> Array:
        """(xy, ..., pixel): the change of `collect` as the star moves by a pixel."""
        y, x = self._lines
        return np.array([_apply(samples, y.matrix, x.by_star), _apply(samples, y.by_star, x.matrix)])

    def by_sampling(self, samples: Array) -> Array:
        """(..., pixel): its change with the pixels per λ/D."""
        y, x = self._lines
        return _apply(samples, y.matrix, x.by_sampling) + _apply(samples, y.by_sampling, x.matrix)

    def by_blur(self, samples: Array) -> Array:
        """(..., pixel): its change with the blur's variance."""
        y, x = self._lines
        return _apply(samples, y.matrix, x.by_blur) + _apply(samples, y.by_blur, x.matrix)


class _Line:
    def __init__(self, axis: Axis, band: float, real: type[np.floating]) -> None:
        self._axis, self._real = axis, real
        reach = axis.fill / 2 + _BLUR_SIGMAS * max(axis.blur, 0) ** 0.5
        ends = axis.centres[[0, -1]] + np.array([-reach, reach]) / axis.sampling
        low, high = _ROUNDED * np.floor(ends[0] / _ROUNDED), _ROUNDED * (np.floor(ends[1] / _ROUNDED) + 1)
        if abs(low + high) <= _CENTRED * (high - low):
            low, high = min(low, -high), max(high, -low)
        middle = (low + high) / 2
        nodes, self._cycles, self._shares = _nodes((high - low) / 2, band, _TOLERANCE[real])
        self._fall = np.tile(2 * (np.pi * self._cycles / axis.sampling) ** 2, 2)
        self.nodes = middle + nodes
        self._waves = _waves(axis.centres - middle, self._cycles) * np.exp(-axis.blur * self._fall)
        self._widths = np.tile(self._cycles, 2) * axis.fill / axis.sampling
        self.matrix = self._by_node(self._waves * np.sinc(self._widths))
        """(pixel, node)."""

    def _by_node(self, waves: Array) -> Array:
        return (waves @ self._shares / self._axis.sampling).astype(self._real)

    @cached_property
    def by_star(self) -> Array:
        cos, sin = np.split(self._waves * np.sinc(self._widths), 2, axis=1)
        turns = 2 * np.pi * self._cycles / self._axis.sampling
        return self._by_node(np.hstack([sin * turns, -cos * turns]))

    @cached_property
    def by_sampling(self) -> Array:
        """The image spreads from the star, and each pixel takes in less of it."""
        narrower = self._by_node(self._waves * np.cos(np.pi * self._widths) / self._axis.sampling)
        sharper = -2 * self._axis.blur / self._axis.sampling * self.by_blur
        return self._axis.centres[:, None].astype(self._real) * self.by_star - narrower + sharper

    @cached_property
    def by_blur(self) -> Array:
        return self._by_node(-self._fall * self._waves * np.sinc(self._widths))


def field_filter(rows: Axis, columns: Axis, real: type[np.floating]) -> Callable[[Array], Array]:
    """Keeps of (..., pixel) the frequencies that a field can hold: half those of an image."""
    cycles = np.linspace(-0.5, 0.5, _FREQUENCIES, endpoint=False)  # in each pixel
    passed = np.exp(-((cycles * rows.sampling / _FIELD_BAND) ** 8)) / _FREQUENCIES
    along_y, along_x = (
        scipy.linalg.toeplitz(np.cos(2 * np.pi * np.outer(np.arange(axis.count), cycles)) @ passed)
        for axis in (rows, columns)
    )
    # Numbers near underflow are slow.
    along_y, along_x = (np.where(np.abs(one) > 1e-7, one, 0).astype(real) for one in (along_y, along_x))
    return partial(_apply, along_y=along_y, along_x=along_x)


def _apply(images: Array, along_y: Array, along_x: Array) -> Array:
    stack = images.reshape(-1, along_y.shape[1], along_x.shape[1])
    out = compiled.products.sandwich(along_y, stack, along_x.T)
    return out.reshape(*images.shape[:-1], len(along_y) * len(along_x))
