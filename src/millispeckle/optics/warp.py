"""Turning, shifting and scaling phase that is known only inside the pupil."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from math import factorial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.optics.extension import Extension
from millispeckle.optics.grid import pupil_grid
from millispeckle.optics.transform import complex_type

_DEGREE = 5
_SMOOTH = 3  # samples over which the phase is continued smoothly; beyond them it is held
_MARGIN = 6


@cache
def _pieces(order: int) -> Array:
    """(power, knot): the weights of the knots about a place, or their slopes, by its fraction's powers."""
    from scipy.interpolate import BSpline  # a fifth of a job's start, and few jobs need it

    spline, knots = BSpline.basis_element(np.arange(_DEGREE + 2)), np.arange(_DEGREE, -1, -1)
    return np.array([spline(knots, power + order) / factorial(power) for power in range(_DEGREE + 1)])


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
        self._cast: dict[Any, tuple[_Stages, _Stages]] = {}

    def _stages(self, real: np.dtype) -> tuple["_Stages", "_Stages"]:
        """Those of the map, and their transposes."""
        if real not in self._cast:
            count, rows = len(self._sources), self.lit.size + self._extension.shape[0]
            copies = sparse.csr_array((np.ones(count), (np.arange(count), self._sources)), (count, rows))
            # Numbers near underflow are slow.
            prefilter = np.where(np.abs(self._filter) > 1e-18, self._filter, 0)
            stages: list[Any] = [matrix.astype(real) for matrix in (self._extension, copies, prefilter)]
            back = [stages[0].T.tocsr(), stages[1].T.tocsr(), stages[2].T.copy()]
            self._cast[real] = _Stages(*stages), _Stages(*back)
        return self._cast[real]

    def _filtered(self, canvas: Array, prefilter: Array) -> Array:
        along_y = compiled.products.each(prefilter, canvas.reshape(1, self.side, -1))
        return compiled.products.each(prefilter, along_y.reshape(self.side, self.side, -1)).reshape(
            canvas.shape
        )

    def __call__(self, columns: Array) -> Array:
        """Real (sample, column) to (coefficient, column)."""
        stages, times = self._stages(columns.dtype)[0], compiled.products.sparse_product
        values = np.vstack([columns, times(stages.extension, columns[self._rim])])
        return self._filtered(times(stages.copies, values), stages.prefilter)

    def transpose(self, coefficients: Array) -> Array:
        """(coefficient, column) to (sample, column)."""
        stages, times = self._stages(coefficients.dtype)[1], compiled.products.sparse_product
        values = times(stages.copies, self._filtered(coefficients, stages.prefilter))
        values[self._rim] += times(stages.extension, values[self.lit.size :])
        return values[: self.lit.size]


class _Stages(NamedTuple):
    extension: Any
    copies: Any
    prefilter: Array


class Warp:
    """The resampling for one `Placing`. It works on all frames at once, with each in a column."""

    def __init__(self, splines: Splines, placing: Placing, real: type[np.floating]) -> None:
        self._splines, self._real, lit = splines, real, splines.lit
        x, y = pupil_grid(len(lit))
        self.origins = placing.origins(x + 1j * y)
        """(y, x): where each sample comes from, as x + jy in D."""
        side, half, origins = splines.side, _DEGREE // 2, self.origins[lit]
        places = np.clip(
            np.array([origins.imag, origins.real]) * len(lit) + (side - 1) / 2, half, side - half - 1.001
        )
        whole, steps = places.astype(np.int32), np.arange(-half, _DEGREE + 1 - half, dtype=np.int32)
        self._columns = np.add.outer(whole[0] * side + whole[1], np.add.outer(side * steps, steps)).ravel()
        self._starts = np.r_[0, np.cumsum(lit) * len(steps) ** 2].astype(np.int32)
        self._powers = np.vander((places - whole).ravel(), _DEGREE + 1, increasing=True)

    def _matrix(self, by_y: int = 0, by_x: int = 0) -> Any:
        """(sample, coefficient): the splines' weights, or those of a slope."""
        lit = self._splines.lit
        y, x = (
            (powers @ _pieces(order) * len(lit) ** order).astype(self._real)
            for powers, order in zip(np.split(self._powers, 2), (by_y, by_x), strict=True)
        )
        weights = np.einsum("si,sj->sij", y, x).ravel()
        return sparse.csr_array((weights, self._columns, self._starts), (lit.size, self._splines.side**2))

    @cached_property
    def _values(self) -> Any:
        return self._matrix()

    @cached_property
    def _slopes(self) -> tuple[Any, Any]:
        return self._matrix(by_x=1), self._matrix(by_y=1)

    @cached_property
    def _scatter(self) -> Any:
        return self._values.T.tocsr()

    def _as_columns(self, maps: Array) -> Array:
        """(sample, column) for (frame, y, x). A complex frame takes two, and spare ones are zero."""
        kind = complex_type(self._real) if np.iscomplexobj(maps) else self._real
        columns = np.zeros((maps[0].size, compiled.products.padded(len(maps), kind)), kind)
        columns[:, : len(maps)] = maps.reshape(len(maps), -1).T
        return columns.view(self._real)

    def _as_maps(self, columns: Array, like: Array) -> Array:
        columns = columns.view(complex_type(self._real)) if np.iscomplexobj(like) else columns
        return np.ascontiguousarray(columns[:, : len(like)].T).reshape(like.shape)

    def __call__(self, phase: Array) -> tuple[Array, Callable[[], list[Array]]]:
        """The placed phase (frame, y, x), and what gives its slopes along x and y at `origins`."""
        coefficients = self._splines(self._as_columns(phase))

        def sampled(matrix: Any) -> Array:
            return self._as_maps(compiled.products.sparse_product(matrix, coefficients), phase)

        return sampled(self._values), lambda: [sampled(matrix) for matrix in self._slopes]

    def transpose(self, values: Array) -> Array:
        """That of the linear map to the placed phase, on (frame, y, x)."""
        coefficients = compiled.products.sparse_product(self._scatter, self._as_columns(values))
        return self._as_maps(self._splines.transpose(coefficients), values)
