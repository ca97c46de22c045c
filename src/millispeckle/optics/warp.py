"""Turning, shifting and scaling phase that is known only inside the pupil."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.interpolate import BSpline

from millispeckle.arrays import Array
from millispeckle.optics.extension import Extension
from millispeckle.optics.grid import pupil_grid

_DEGREE = 5
_SMOOTH = 3  # samples over which the phase is continued smoothly; beyond them it is held
_MARGIN = 6
_SPLINE = BSpline.basis_element(np.arange(_DEGREE + 2) - (_DEGREE + 1) / 2)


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
        self._extension = Extension(self._known, ndimage.distance_transform_edt(~self._known) <= _SMOOTH)
        self._extension.expect(self._known.size)
        self._filter = ndimage.spline_filter1d(np.eye(self.side), _DEGREE, axis=0, mode="mirror")

    def __call__(self, phase: Array) -> Array:
        """(coefficient, frame) for real (frame, y, x)."""
        canvas = np.pad(phase, ((0, 0), (_MARGIN, _MARGIN), (_MARGIN, _MARGIN)))
        self._extension.fill(canvas.reshape(len(phase), -1))
        prefilter = self._filter.astype(phase.dtype)
        return np.ascontiguousarray((prefilter @ canvas @ prefilter.T).reshape(len(phase), -1).T)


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
            weights.append(_SPLINE(place[:, None] - nodes[-1], order) * len(lit) ** order)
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
