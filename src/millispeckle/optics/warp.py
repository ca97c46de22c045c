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
        self._cast: dict[Any, tuple[Any, Array, Any]] = {}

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
    """The resampling for one `Placing`."""

    def __init__(self, splines: Splines, placing: Placing, real: type[np.floating]) -> None:
        self._splines, self._real = splines, real
        x, y = pupil_grid(len(splines.lit))
        self.origins = placing.origins(x + 1j * y)
        """(y, x): where each sample comes from, as x + jy in D."""

    def _matrix(self, order_x: int, order_y: int) -> Any:
        lit, side = self._splines.lit, self._splines.side
        half, nodes, weights = _DEGREE // 2, [], []
        for axis, order in ((self.origins.imag, order_y), (self.origins.real, order_x)):
            place = np.clip(axis[lit] * len(lit) + (side - 1) / 2, half, side - half - 1.001)
            nodes.append(place.astype(int)[:, None] + np.arange(-half, half + 2))
            weights.append(_spline()(place[:, None] - nodes[-1], order) * len(lit) ** order)
        values = (weights[0][:, :, None] * weights[1][:, None]).astype(self._real)
        columns = nodes[0][:, :, None] * side + nodes[1][:, None]
        starts = np.r_[0, np.cumsum(lit.ravel())] * (_DEGREE + 1) ** 2
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(lit.size, side**2))

    @cached_property
    def _values(self) -> Any:
        return self._matrix(0, 0)

    @cached_property
    def _slopes(self) -> tuple[Any, Any]:
        return self._matrix(1, 0), self._matrix(0, 1)

    def __call__(self, phase: Array) -> tuple[Array, Callable[[Array | slice], list[Array]]]:
        """The placed phase (frame, y, x), and what gives some frames' slopes along x and y at `origins`."""
        parts = (phase.real, phase.imag) if np.iscomplexobj(phase) else (phase,)
        coefficients = [self._splines(part.astype(self._real)) for part in parts]

        def sampled(matrix: Any, frames: Array | slice) -> Array:
            real, *imaginary = (np.ascontiguousarray((matrix @ part[:, frames]).T) for part in coefficients)
            return (real + 1j * imaginary[0] if imaginary else real).reshape(-1, *phase.shape[1:])

        return sampled(self._values, slice(None)), lambda frames: [sampled(m, frames) for m in self._slopes]

    def transpose(self, values: Array) -> Array:
        """That of the linear map to the placed phase, on (frame, y, x)."""
        if np.iscomplexobj(values):
            return self.transpose(values.real) + 1j * self.transpose(values.imag)
        return self._splines.transpose(
            self._values.T @ np.ascontiguousarray(values.reshape(len(values), -1).T)
        )
