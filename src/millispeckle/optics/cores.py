"""A point source's image anywhere in the field, as that of the usual wave plus the flicker of its core.

The usual wave's image is exact, for any coronagraph. What the turbulence does to it is nearly the same at
every position, and matters only within a few λ/D. So sums over frames need one small image of each frame.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.optics.band import Channel
from millispeckle.optics.coronagraphs.base import ON_AXIS
from millispeckle.optics.imaging import Imager, intensity
from millispeckle.optics.pixels import Axis, Resampled
from millispeckle.optics.transform import Transform

_DENSITY, _HALF = 3, 9  # the core's samples in each λ/D, and to each side of its centre
SQUARED = np.s_[..., _HALF - 4 : _HALF + 5, _HALF - 4 : _HALF + 5]
"""The part of a core in which its square is worth having."""

_STEP = 0.25  # λ/D between the positions at which sums over the cores are formed
_TILE = 4.0  # λ/D a side, of positions whose images share one list of pixels
_DARK = 2e-4  # of its peak: an image ends where it stays fainter


class Cores:
    """For one channel, whose camera has these rows and columns.

    `shares` are those of its wavelengths, and `fields` a sample (frame, y, x) of the middle one's.
    """

    def __init__(self, channel: Channel, shares: Array, fields: Array, rows: Axis, columns: Axis) -> None:
        self._channel, self._axes, self.pixels = channel, (rows, columns), rows.count * columns.count
        imager = channel.imagers[len(channel.imagers) // 2]
        geometry, self._stop = imager.geometry, imager.coronagraph.stop
        self._unit = 1 / imager.scale
        """The wavelength's own λ/D, in the experiment's."""
        density = _DENSITY / self._unit
        axis = Axis(2 * _HALF + 1, _HALF, density, rows.fill * density / rows.sampling)
        self._pixels = Resampled(axis, axis, imager.scale, geometry.real)
        gain = density / (rows.sampling * self._unit * geometry.pixels * np.sqrt(geometry.energy))
        nodes = self._pixels.x * imager.scale
        self._transform = Transform(geometry.pixels, nodes, nodes, ON_AXIS, geometry.real, gain, rough=True)
        # Frames differ by a piston, which is not seen.
        pistons = np.tensordot(fields, fields[len(fields) // 2].conj(), 2)
        mean = np.tensordot(np.exp(-1j * np.angle(pistons)), fields, 1)
        self._wave, self._shares = geometry.cast(mean[None] / len(fields)), shares.tolist()
        self.usual = self(self._wave)[0]
        """(y, x): the core of the mean field."""

    def __call__(self, fields: Array) -> Array:
        """(frame, y, x): what a pixel collects about an unblocked source, at the middle wavelength."""
        passed = fields if self._stop is None else fields * self._stop
        return self._pixels.collect(intensity(self._transform(passed))[:, 0]).reshape(
            -1, *[2 * _HALF + 1] * 2
        )

    def placed(self, products: Array, positions: Array) -> Array:
        """Σ core(pixel - position) · value(pixel) at (position, xy), from Σ core ⊗ value (y, x, pixel)."""
        side, (rows, columns) = len(products), self._axes
        spline = scipy.ndimage.spline_filter1d(np.eye(side), axis=0, mode="mirror")
        lines, places = [], []
        for axis, wanted in ((rows, positions[:, 1]), (columns, positions[:, 0])):
            grid = _STEP * np.arange(np.floor(wanted.min() / _STEP) - 2, np.ceil(wanted.max() / _STEP) + 3)
            offsets = (axis.centres - grid[:, None]) * _DENSITY / self._unit + side // 2
            apart = np.abs(offsets[..., None] - np.arange(side))
            cubic = (np.maximum(2 - apart, 0) ** 3 - 4 * np.maximum(1 - apart, 0) ** 3) / 6
            lines.append((cubic @ spline).reshape(len(grid), -1).astype(products.dtype))
            places.append((wanted - grid[0]) / _STEP)
        table = products.reshape(side, side, rows.count, columns.count).transpose(2, 0, 3, 1)
        image = lines[0] @ table.reshape(rows.count * side, -1) @ lines[1].T
        return np.asarray(scipy.ndimage.map_coordinates(image, places, mode="nearest"), float)

    def _beams(self, positions: Array, number: int, imager: Imager) -> Array:
        return imager.many(positions, self._wave)

    def tiles(self, positions: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Some of (position, xy), the pixels that they light, and their usual images (position, pixel)."""
        cells = np.unique(np.floor(positions / _TILE), axis=0, return_inverse=True)[1].ravel()
        for members in (np.flatnonzero(cells == cell) for cell in range(cells.max(initial=-1) + 1)):
            images = self._channel.collected(partial(self._beams, positions[members]), self._shares)
            lit = np.flatnonzero((images > _DARK * images.max(axis=1, keepdims=True)).any(axis=0))
            yield members, lit, images.take(lit, axis=1)
