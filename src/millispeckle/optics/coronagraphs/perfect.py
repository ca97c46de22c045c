"""The perfect coronagraph of Cavarroc et al. (2006): C[g] = F[g - η[g]], with η[g] = Σ|A|²g / Σ|A|²."""

from functools import cached_property

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.optics.coronagraphs.base import ON_AXIS, Coronagraph, Geometry, Propagator
from millispeckle.optics.transform import Transform


class Perfect(Coronagraph):
    """Takes out the part of the field that is flat across the pupil."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        pupil, power = geometry.pupil, geometry.power
        self.weight = geometry.cast(pupil.conj() if power is None else power / np.where(pupil, pupil, np.inf))
        """What multiplies a field behind `entrance` in the sum for η."""
        self.total = float(np.sum(self.weight * pupil).real)

    @cached_property
    def airy(self) -> Array:
        """The camera's field for a flat wave with no coronagraph."""
        return self.geometry.to_camera(ON_AXIS)(self.geometry.behind(self.entrance[None]))[0, 0]

    def at(self, positions: Array, rough: bool = False) -> Propagator:
        return _Nulled(self, positions, rough)

    def eta(self, fields: Array) -> Array:
        """η of on-axis fields that have passed `entrance`."""
        return fields.reshape(len(fields), -1) @ self.weight.ravel() / self.total

    def leave(self, fields: Array) -> Array:
        return self.geometry.behind(fields - self.eta(fields)[:, None, None] * self.entrance)


class _Nulled:
    def __init__(self, coronagraph: Perfect, positions: Array, rough: bool) -> None:
        geometry = coronagraph.geometry
        self._direct = geometry.to_camera_behind(positions, rough)
        self._airy = coronagraph.airy
        # Behind a pupil of zeros and ones, η is the field at the star's own pixel, where there is one.
        at_star = np.flatnonzero(np.hypot.outer(geometry.rho_y, geometry.rho_x) == 0)
        plain = geometry.downstream is None and np.isin(geometry.pupil, (0, 1)).all()
        self._centre = int(at_star[0]) if len(at_star) and plain else None
        if self._centre is not None:
            self._airy = self._airy / self._airy[self._centre]
            self._airy[self._centre] = 1
        else:
            origin = np.zeros(1)
            self._mean = Transform(
                geometry.pixels, origin, origin, positions, geometry.real, 1 / coronagraph.total
            )
            self._weight = coronagraph.weight

    def __call__(self, fields: Array) -> Array:
        out = self._direct(fields)
        eta = self._mean(fields * self._weight)[..., 0] if self._centre is None else out[..., self._centre]
        compiled.fields.take_out(out, eta, self._airy)
        return out

    def adjoint(self, fields: Array) -> Array:
        overlap = np.vecdot(self._airy, fields)
        if self._centre is None:
            return self._direct.adjoint(fields) - self._mean.adjoint(overlap[..., None]) * self._weight.conj()
        fields = fields.copy()
        fields[..., self._centre] -= overlap
        return self._direct.adjoint(fields)
