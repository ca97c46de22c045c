"""The Lyot coronagraph: apodiser, focal mask and stop.

By Babinet's principle the camera's field is the field with no focal mask, less what the mask takes out.
The field on the mask is band-limited, so its values at a few Chebyshev nodes fix it everywhere, and what
the mask takes out is a small matrix times those values, however finely the mask is drawn.
"""

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array, complex_type
from millispeckle.optics.coronagraphs.base import ON_AXIS, Coronagraph, Geometry, Propagator, Relayed, Tilted
from millispeckle.optics.transform import Transform, tolerance, waves

if TYPE_CHECKING:
    from millispeckle.compiled.occulting import Mask

# Pattern values on the camera that cost as much as a pupil sample's way through the last pupil: for a few
# sources, and for many.
_RELAY_COST = (30, 150)
_FINEST = 1e-13  # of the largest eigenvalue: smaller ones are rounding


class Lyot(Coronagraph):
    """`radius` is in λ/D at the experiment's wavelength; `sampling` is the mask's samples per λ/D."""

    stop: Array

    def __init__(
        self,
        geometry: Geometry,
        apodizer: Array,
        stop: Array,
        radius: float,
        transmission: float,
        sampling: float,
    ) -> None:
        super().__init__(geometry)
        self.entrance = geometry.cast(geometry.pupil * apodizer)
        self.stop = geometry.placed(stop)
        radius += geometry.misalignment.mask_growth
        self.nodes, patterns = _mask(radius * geometry.scale, sampling, np.dtype(geometry.real))
        self.left = geometry.cast(patterns * ((1 - transmission) / geometry.pixels**2))
        """(node, pattern): how much of each pattern the mask takes out, for a unit field at a node."""
        self._patterns = np.ascontiguousarray(patterns.T)
        self._on_mask = Transform(geometry.pixels, self.nodes, self.nodes, ON_AXIS, geometry.real)
        self._stop_back = self.stop.conj()

    @cached_property
    def right(self) -> Array:
        """(pattern, pixel): the camera's field of each."""
        removed = self._on_mask.adjoint(self._patterns[:, None]) * self.stop
        return self.geometry.to_camera(ON_AXIS)(removed)[:, 0]

    def at(self, positions: Array, rough: bool = False) -> Propagator:
        """On a large camera the way through the last pupil is the cheaper, unless many sources share work."""
        geometry, count = self.geometry, len(positions)
        on_camera = len(self._patterns) * len(geometry.rho_y) * len(geometry.rho_x)
        if on_camera > geometry.pixels**2 * (_RELAY_COST[0] if count <= 2 else _RELAY_COST[1]):
            return Tilted(Relayed(self, rough), positions, geometry)
        return _Occulted(self, positions)

    @cached_property
    def _on_band(self) -> "Mask":
        """The mask, on the few real functions that span a field there."""
        rows = self._on_mask.span
        lines = waves(self.nodes, self.geometry.pixels) @ rows.T
        left = lines.T @ self.left.T.reshape(-1, len(lines), len(lines)) @ lines
        back = lines.T @ self._patterns.reshape(left.shape[0], len(lines), -1) @ lines
        mask = back.reshape(len(left), -1).conj().T @ left.reshape(len(left), -1)
        return compiled.occulting.Mask.of(rows, mask.real * (np.abs(mask) > 1e-14))

    def leave(self, fields: Array) -> Array:
        return self._on_band.passed(fields, self.stop)

    def leave_adjoint(self, fields: Array) -> Array:
        """That of `leave`. The mask is its own."""
        return self._on_band.passed(fields, self._stop_back, stop_first=True)


@lru_cache(maxsize=64)
def _mask(radius: float, sampling: float, kind: np.dtype) -> tuple[Array, Array]:
    """Nodes along an axis, and (node, pattern) on their grid, whose outer products sum to the mask."""
    real = kind.type
    half = int(np.ceil(radius * sampling + 0.5))
    fine = (np.arange(2 * half) - half + 0.5) / sampling
    covered = np.clip(0.5 + (radius - np.hypot.outer(fine, fine)) * sampling, 0, 1)
    count = int(np.pi * fine[-1] + (4 if real is np.float32 else 8) * (np.cbrt(np.pi * fine[-1]) + 1))
    unit = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    chebyshev = np.polynomial.chebyshev.chebvander
    spread = np.linalg.solve(chebyshev(unit, count - 1).T, chebyshev(fine / fine[-1], count - 1).T)
    # A field on the mask spans far fewer dimensions along an axis than its nodes do.
    span, size, _ = np.linalg.svd(np.exp(2j * np.pi * np.outer(fine[-1] * unit, unit / 2)).view(float))
    span, size = span[:, size > tolerance(real) * size[0]], size[size > tolerance(real) * size[0]]
    lines, rank = span.T @ spread, span.shape[1]
    pairs = (lines[:, None] * lines).reshape(rank**2, -1)
    matrix = (pairs @ covered @ pairs.T).reshape((rank,) * 4).transpose(0, 2, 1, 3).reshape(rank**2, -1)
    # Only the patterns count that a field from within the pupil can make, and that reach the next one.
    reach = np.outer(size, size).ravel()
    values, vectors = np.linalg.eigh(matrix * np.outer(reach, reach))
    kept = values > max(tolerance(real), _FINEST) * values[-1]
    roots = (matrix * reach) @ vectors[:, kept] / (sampling * np.sqrt(values[kept]))
    patterns = (span @ roots.T.reshape(-1, rank, rank) @ span.T).reshape(-1, count**2)
    return fine[-1] * unit, patterns.T.astype(complex_type(real))


class _Occulted:
    def __init__(self, lyot: Lyot, positions: Array) -> None:
        geometry = lyot.geometry
        self._direct = geometry.to_camera(positions)
        self._on_mask = Transform(geometry.pixels, lyot.nodes, lyot.nodes, positions, geometry.real)
        self._stop, self._left, self._right = lyot.stop, lyot.left, lyot.right

    def __call__(self, fields: Array) -> Array:
        out = self._direct(fields * self._stop)
        on_mask = self._on_mask(fields).reshape(-1, len(self._left))
        out -= (on_mask @ self._left @ self._right).reshape(out.shape)
        return out

    def adjoint(self, fields: Array) -> Array:
        on_mask = (fields.reshape(-1, fields.shape[-1]).conj() @ self._right.T @ self._left.T).conj()
        removed = self._on_mask.adjoint(on_mask.reshape(*fields.shape[:2], -1))
        return self._direct.adjoint(fields) * self._stop.conj() - removed
