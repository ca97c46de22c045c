"""From a file's grid to the pupil's: extension, low-pass and spline, each a precomputed linear map."""

import math
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.interpolate import NdBSpline, make_interp_spline

from millispeckle.arrays import Array
from millispeckle.config.files import Placement
from millispeckle.optics.extension import Extension
from millispeckle.wavefronts.aperture import Outline, find_outline, holes, lit
from millispeckle.wavefronts.orientation import is_square, orient, orientation_matrix

_DEGREE = 5
_MARGIN = 4  # pixels of smooth extension around the pupil, on the coarser grid
_FILTER_REACH = 6  # pupil samples each side
_KAISER_BETA = 5.0


def pupil_outline(pupil: Array) -> Outline:
    """The pupil's grid spans D, except that a mask taken as it is may leave a border."""
    nominal, found = Outline.spanning(pupil.shape), find_outline(lit(pupil))
    return nominal if found.near(nominal, 0.75) else found


class Resampler:
    """Lays maps that are known at `valid`, within the circle `source`, on the circle `target` of `pupil`."""

    def __init__(
        self, valid: Array, source: Outline, placement: Placement, pupil: Array, target: Outline
    ) -> None:
        self._placement, self._inside = placement, pupil != 0
        scale = source.diameter / target.diameter
        y, x = np.indices(pupil.shape)
        offsets = np.stack([x - target.x, y - target.y], axis=-1) * scale
        # Where each pupil sample falls in the file, as (y, x). The orientation's inverse is its transpose.
        places = (offsets @ orientation_matrix(placement) + (source.x, source.y))[..., ::-1].round(9)
        self.places = places
        """(y, x, yx): where each pupil sample falls in the file."""
        self._on_grid = is_square(placement) and scale == 1 and bool((places % 1 == 0).all())
        margin = 2 if self._on_grid else math.ceil(_MARGIN * max(scale, 1))
        low = np.floor(places.min(axis=(0, 1))).astype(int) - margin
        high = np.ceil(places.max(axis=(0, 1))).astype(int) + margin + 1
        self._shape = tuple(high - low)
        start, stop = np.clip(low, 0, valid.shape), np.clip(high, 0, valid.shape)
        self._crop = (..., slice(start[0], stop[0]), slice(start[1], stop[1]))
        self._paste: Any = (..., *(slice(a, b) for a, b in zip(start - low, stop - low, strict=True)))
        self._known, gaps = self._canvas(valid), self._canvas(holes(valid, source))
        places = places - low
        self._nearest = tuple(np.moveaxis(np.rint(places).astype(int), -1, 0))
        self.overlaps = bool(self._known[self._nearest][self._inside].any())
        """Whether any of the pupil has data. Nothing else may be used where it has none."""
        if not self.overlaps:
            return

        needed = np.zeros(self._shape, bool)
        needed[tuple(axis[self._inside] for axis in self._nearest)] = True
        wanted = ndimage.distance_transform_edt(~needed) <= margin
        covered = self._on_grid and self._known[needed].all()
        self.extension = Extension(self._known, needed if covered else wanted)
        # Two grids draw the same edge differently, so a gap counts only where it reaches clear of the edge.
        missing = self._inside & ~(self._known | gaps)[self._nearest]
        rim = 0 if self._on_grid else 1 + 1 / scale
        clear = ndimage.distance_transform_edt(np.pad(lit(pupil, 0.9), 1))[1:-1, 1:-1] > rim
        power = np.abs(pupil) ** 2
        self.uncovered = float(power[missing].sum() / power.sum()) if (missing & clear).any() else 0.0
        """The share of the pupil's light that falls where the maps have no data."""
        self.holes = int((gaps & (ndimage.distance_transform_edt(~needed) < scale)).sum())
        """Pixels missing from within the aperture, where the pupil is open."""
        if not self._on_grid:
            self._build_spline(places, scale)

    def _canvas(self, maps: Array) -> Array:
        canvas = np.zeros((*maps.shape[:-2], *self._shape), maps.dtype)
        canvas[self._paste] = maps[self._crop]
        return canvas

    def _build_spline(self, places: Array, scale: float) -> None:
        splines = [
            make_interp_spline(np.arange(size), _low_pass(size, scale), _DEGREE) for size in self._shape
        ]
        self._scatter: Any = None
        if is_square(self._placement):
            # Evaluate along the file's own axes, and orient the result.
            self._rows, self._columns = (
                spline(np.unique(places[..., axis])) for axis, spline in enumerate(splines)
            )
        else:
            self._rows, self._columns = (spline.c for spline in splines)
            knots = tuple(spline.t for spline in splines)
            self._scatter = NdBSpline.design_matrix(places[self._inside], knots, _DEGREE)

    def __call__(self, maps: Array) -> Array:
        """(map, y, x) on the pupil's grid, in double precision, and 0 outside the pupil."""
        if np.iscomplexobj(maps):
            return self(maps.real) + 1j * self(maps.imag)
        canvas = np.zeros((len(maps), *self._shape))
        canvas[self._paste] = maps[self._crop]
        self.extension.fill(canvas.reshape(len(maps), -1))
        if self._on_grid:
            result = canvas[:, self._nearest[0], self._nearest[1]]
        else:
            across = canvas.reshape(-1, self._shape[1]) @ self._columns.T
            result = self._rows @ across.reshape(len(maps), self._shape[0], -1)
            if self._scatter is None:
                result = orient(result, self._placement)
            else:
                values = self._scatter @ result.reshape(len(maps), -1).T[: self._scatter.shape[1]]
                result = np.zeros((len(maps), *self._inside.shape))
                result[:, self._inside] = values.T
        return np.ascontiguousarray(result * self._inside)


def _low_pass(size: int, scale: float) -> Array:
    """A Kaiser-windowed sinc that cuts at the Nyquist frequency of a grid `scale` times coarser."""
    if scale <= 1.01:
        return np.eye(size)
    lag = (np.arange(size)[:, None] - np.arange(size)) / scale
    window = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (lag / _FILTER_REACH) ** 2, 0, 1)))
    kernel = np.sinc(lag) * window * (np.abs(lag) < _FILTER_REACH)
    # Near the ends the kernel is cut short; restoring its first two moments keeps a tilt a tilt.
    kernel /= kernel.sum(axis=1, keepdims=True)
    weight = window * (np.abs(lag) < _FILTER_REACH)
    lever = lag - (weight * lag).sum(axis=1, keepdims=True) / weight.sum(axis=1, keepdims=True)
    slope = weight * lever / (weight * lever**2).sum(axis=1, keepdims=True)
    return np.asarray(kernel - (kernel * lag).sum(axis=1, keepdims=True) * slope)
