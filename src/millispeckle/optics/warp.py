"""Turning, shifting and scaling phase that is known only inside the pupil."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from math import factorial
from typing import Any

import numpy as np
import scipy

from millispeckle import compiled
from millispeckle.arrays import Array, complex_type
from millispeckle.optics.extension import Extension
from millispeckle.optics.grid import pupil_grid

_DEGREE = 5
_SMOOTH = 3  # samples over which the phase is continued smoothly; beyond them it is held
_MARGIN = 6


@cache
def _pieces(order: int) -> Array:
    """(power, knot): the weights of the knots about a place, or their slopes, by its fraction's powers."""
    spline, knots = (
        scipy.interpolate.BSpline.basis_element(np.arange(_DEGREE + 2)),
        np.arange(_DEGREE, -1, -1),
    )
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
        wanted = scipy.ndimage.distance_transform_edt(~self._known) <= _SMOOTH
        rim, extension, sources = Extension(self._known, wanted).as_matrix()
        own = np.pad(np.arange(lit.size).reshape(lit.shape), _MARGIN).ravel()
        self._rim = own[rim]
        # Each sample of the wider grid is a lit one, or after all of those, one of the extension.
        sources, count = np.where(sources < 0, lit.size - 1 - sources, own[sources]), len(sources)
        shape = count, lit.size + extension.shape[0]
        self._stages = extension, scipy.sparse.csr_array((np.ones(count), (np.arange(count), sources)), shape)
        # What takes coefficients to samples is symmetric and banded, so two short recursions undo it.
        lower = np.linalg.cholesky(
            scipy.ndimage.correlate1d(np.eye(self.side), _pieces(0)[0, :-1], mode="reflect")
        )
        self._sweeps = [
            _recursion(scipy.sparse.kron(one, one, "csr"))
            for one in map(scipy.sparse.csr_array, (lower, lower.T))
        ]
        self._cast: dict[tuple[np.dtype, bool], list[Any]] = {}

    def _matrices(self, real: np.dtype, transposed: bool) -> list[Any]:
        if (real, transposed) not in self._cast:
            stages = [stage.T.tocsr() if transposed else stage for stage in self._stages]
            self._cast[real, transposed] = [matrix.astype(real) for matrix in (*stages, *self._sweeps)]
        return self._cast[real, transposed]

    def __call__(self, columns: Array) -> Array:
        """Real (sample, column) to (coefficient, column)."""
        extension, copies, *sweeps = self._matrices(columns.dtype, False)
        times = compiled.products.sparse_product
        return _solved(times(copies, np.vstack([columns, times(extension, columns[self._rim])])), *sweeps)

    def transpose(self, coefficients: Array) -> Array:
        """(coefficient, column), which it overwrites, to (sample, column)."""
        extension, copies, *sweeps = self._matrices(coefficients.dtype, True)
        times = compiled.products.sparse_product
        values = times(copies, _solved(coefficients, *sweeps))
        values[self._rim] += times(extension, values[self.lit.size :])
        return values[: self.lit.size]


def _recursion(triangle: Any) -> Any:
    """The matrix whose `sweep` solves a triangular system."""
    scale = scipy.sparse.diags_array(1 / triangle.diagonal())
    return (scale - scale @ (triangle - scipy.sparse.diags_array(triangle.diagonal()))).tocsr()


def _solved(values: Array, lower: Any, upper: Any) -> Array:
    return compiled.products.sweep(upper, compiled.products.sweep(lower, values, 1), -1)


class Warp:
    """The resampling for one `Placing`. It works on all frames at once, with each in a column."""

    def __init__(self, splines: Splines, placing: Placing, real: type[np.floating]) -> None:
        self._splines, self.placing, self._real, lit = splines, placing, real, splines.lit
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
        return scipy.sparse.csr_array(
            (weights, self._columns, self._starts), (lit.size, self._splines.side**2)
        )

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
