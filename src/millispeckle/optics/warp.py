"""Turning, shifting and scaling phase that is known only inside the pupil."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from millispeckle.arrays import Array
from millispeckle.optics.extension import Extension
from millispeckle.optics.grid import pupil_grid

_DEGREE = 5
_SMOOTH = 3  # samples over which the phase is continued smoothly; beyond them it is held
_MARGIN = 6
_TILE = 4


@cache
def _spline() -> Any:
    from scipy.interpolate import BSpline  # a fifth of a job's start, and few jobs need it

    return BSpline.basis_element(np.arange(_DEGREE + 2) - (_DEGREE + 1) / 2)


@dataclass(frozen=True)
class Placing:
    """A map is scaled about the pupil's centre, turned from +x towards +y, and then shifted."""

    angle: float = 0.0
    """In radians."""
    shift: complex = 0j
    """x + jy, in D."""
    scale: float = 1.0

    @property
    def inverse(self) -> "Placing":
        """What undoes it."""
        return Placing(-self.angle, complex(self.origins(np.zeros(1))[0]), 1 / self.scale)

    def origins(self, points: Array) -> Array:
        """Where in the map each point x + jy of the result comes from."""
        return (points - self.shift) * np.exp(-1j * self.angle) / self.scale


class Splines:
    """Quintic splines through the phase at the `lit` samples, continued past their edge."""

    def __init__(self, lit: Array) -> None:
        self.lit, self._known = lit, np.pad(lit, _MARGIN)
        self.side = len(self._known)
        wanted = ndimage.distance_transform_edt(~self._known) <= _SMOOTH
        rim, extension, sources = Extension(self._known, wanted).as_matrix()
        own = np.pad(np.arange(lit.size).reshape(lit.shape), _MARGIN).ravel()
        self._rim, self._extension = own[rim], extension
        self._sources = np.where(sources < 0, lit.size - 1 - sources, own[sources])
        """Of each sample of the wider grid: a lit one, or after all of those, one of the extension."""
        self._filter = ndimage.spline_filter1d(np.eye(self.side), _DEGREE, axis=0, mode="mirror")
        self._tile(lit)
        self._cast: dict[Any, tuple[Any, Array, Any]] = {}

    def _tile(self, lit: Array) -> None:
        count = -(-len(lit) // _TILE)
        numbers = np.full((count * _TILE,) * 2, -1)
        numbers[: len(lit), : len(lit)][lit] = np.flatnonzero(lit)
        tiles = numbers.reshape(count, _TILE, count, _TILE).swapaxes(1, 2).reshape(count**2, -1)
        tiles = tiles[tiles.max(axis=1) >= 0]
        self.repeated = tiles < 0
        self.tiles = np.where(self.repeated, tiles.max(axis=1, keepdims=True), tiles)
        """(tile, sample): the lit samples, square by square. One stands in for those that are not."""
        self.in_tiles = np.full(lit.size, tiles.size)
        """Each sample's place among them; past their end where it is dark."""
        self.in_tiles[tiles[~self.repeated]] = np.flatnonzero(~self.repeated)

    def _matrices(self, real: np.dtype) -> tuple[Any, Array, Any]:
        if real not in self._cast:
            count, rows = len(self._sources), self.lit.size + self._extension.shape[0]
            gather = sparse.csr_array(
                (np.ones(count, real), (self._sources, np.arange(count))), (rows, count)
            )
            # Numbers near underflow are slow.
            prefilter = np.where(np.abs(self._filter) > 1e-18, self._filter, 0)
            self._cast[real] = self._extension.astype(real), prefilter.astype(real), gather
        return self._cast[real]

    def _filtered(self, canvas: Array, prefilter: Array) -> Array:
        along_y = (prefilter @ canvas.reshape(self.side, -1)).reshape(self.side, self.side, -1)
        return (prefilter @ along_y).reshape(canvas.shape)

    def __call__(self, phase: Array) -> Array:
        """(coefficient, frame) for real (frame, y, x)."""
        extension, prefilter, gather = self._matrices(phase.dtype)
        values = np.empty((gather.shape[0], len(phase)), phase.dtype)
        values[: self.lit.size] = phase.reshape(len(phase), -1).T
        values[self.lit.size :] = extension @ values[self._rim]
        return self._filtered(values.take(self._sources, axis=0), prefilter)

    def transpose(self, coefficients: Array) -> Array:
        """(coefficient, frame) to (frame, y, x)."""
        extension, prefilter, gather = self._matrices(coefficients.dtype)
        values = gather @ self._filtered(coefficients, prefilter.T)
        values[self._rim] += extension.T @ values[self.lit.size :]
        return values[: self.lit.size].T.reshape(-1, *self.lit.shape)


class Warp:
    """The resampling for one `Placing`.

    A small tile of the result reads a small box of coefficients, so each is one dense product.
    """

    def __init__(self, splines: Splines, placing: Placing, real: type[np.floating]) -> None:
        self._splines, self._real, lit = splines, real, splines.lit
        x, y = pupil_grid(len(lit))
        self.origins = placing.origins(x + 1j * y)
        """(y, x): where each sample comes from, as x + jy in D."""
        samples, count = splines.tiles, _DEGREE + 1
        side, half = splines.side, _DEGREE // 2
        origins = self.origins.ravel()[samples]
        places = np.clip(
            np.array([origins.imag, origins.real]) * len(lit) + (side - 1) / 2, half, side - half - 1.001
        )
        firsts = places.astype(int) - half
        box = int(np.ptp(firsts, axis=2).max()) + count
        corners = np.minimum(firsts.min(axis=2), side - box)[..., None]
        rows, columns = corners + np.arange(box)
        self._boxes = (rows[:, :, None] * side + columns[:, None]).reshape(len(samples), -1)
        self._within, self._box = (firsts - corners)[..., None] + np.arange(count), box
        self._offsets = (places - firsts)[..., None] - np.arange(count)

    def _lines(self, order: int) -> Array:
        """(yx, tile, sample, place in the box): the splines' weights, or their slopes."""
        lines = np.zeros((*self._offsets.shape[:-1], self._box), self._real)
        np.put_along_axis(
            lines, self._within, _spline()(self._offsets, order) * len(self._splines.lit) ** order, -1
        )
        return lines

    @cached_property
    def _values(self) -> Array:
        return _outer(*self._lines(0))

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        (y, x), (by_y, by_x) = self._lines(0), self._lines(1)
        return _outer(y, by_x), _outer(by_y, x)

    @cached_property
    def _scatter(self) -> Any:
        places, size = self._boxes.ravel(), self._splines.side**2
        return sparse.csr_array(
            (np.ones(len(places), self._real), (places, np.arange(len(places)))), (size, len(places))
        )

    def _sampled(self, weights: Array, boxes: Array) -> Array:
        values = np.zeros((len(weights) + 1, _TILE**2, boxes.shape[-1]), self._real)
        np.matmul(weights, boxes, out=values[:-1])
        return np.ascontiguousarray(
            values.reshape(-1, boxes.shape[-1]).take(self._splines.in_tiles, axis=0).T
        )

    def __call__(self, phase: Array) -> tuple[Array, Callable[[Array | slice], list[Array]]]:
        """The placed phase (frame, y, x), and what gives some frames' slopes along x and y at `origins`."""
        parts = (phase.real, phase.imag) if np.iscomplexobj(phase) else (phase,)
        boxes = [
            self._splines(part.astype(self._real, copy=False)).take(self._boxes, axis=0) for part in parts
        ]

        def sampled(weights: Array, frames: Array | slice) -> Array:
            real, *imaginary = (self._sampled(weights, part[..., frames]) for part in boxes)
            return (real + 1j * imaginary[0] if imaginary else real).reshape(-1, *phase.shape[1:])

        return sampled(self._values, slice(None)), lambda frames: [sampled(m, frames) for m in self._slopes]

    def transpose(self, values: Array) -> Array:
        """That of the linear map to the placed phase, on (frame, y, x)."""
        if np.iscomplexobj(values):
            return self.transpose(values.real) + 1j * self.transpose(values.imag)
        splines = self._splines
        tiles = np.ascontiguousarray(values.reshape(len(values), -1).T).take(splines.tiles, axis=0)
        tiles[splines.repeated] = 0
        return splines.transpose(
            self._scatter @ (self._values.swapaxes(1, 2) @ tiles).reshape(-1, len(values))
        )


def _outer(along_y: Array, along_x: Array) -> Array:
    return (along_y[..., None] * along_x[..., None, :]).reshape(*along_y.shape[:2], -1)
