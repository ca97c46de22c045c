"""What every coronagraph offers, and the plain one that blocks nothing."""

import operator
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from millispeckle.arrays import Array, complex_type
from millispeckle.optics.transform import Transform, waves

ON_AXIS = np.zeros((1, 2))


class Misalignment(NamedTuple):
    """Of a coronagraph's stop and focal mask."""

    stop_x: float = 0.0
    """The stop's shift, in D."""
    stop_y: float = 0.0
    mask_growth: float = 0.0
    """λ/D by which the mask's radius is larger."""


@dataclass(frozen=True)
class Geometry:
    """The pupil and the camera at one wavelength."""

    pupil: Array
    """Field transmission (y, x)."""
    rho_y: Array
    """The camera's rows, in λ/D from the star at this wavelength."""
    rho_x: Array
    """Its columns."""
    sampling: float
    """Pixels per λ/D at this wavelength."""
    scale: float = 1.0
    """The experiment's wavelength over this one: the factor on phases and on angles in λ/D."""
    real: type[np.floating] = np.float32
    """The precision of propagation."""
    power: Array | None = None
    """The light that passes each sample, where that exceeds |A|², as behind a thin vane."""
    downstream: Array | None = None
    """Phase (y, x) behind the coronagraph, in radians at the experiment's wavelength."""
    misalignment: Misalignment = field(default_factory=Misalignment)

    @property
    def pixels(self) -> int:
        """Samples across the pupil."""
        return len(self.pupil)

    @property
    def energy(self) -> float:
        """Σ|A|², over the pupil as it was before it was binned."""
        return float(np.sum(np.abs(self.pupil) ** 2 if self.power is None else self.power))

    @cached_property
    def _screen(self) -> Array | None:
        return None if self.downstream is None else self.cast(np.exp(1j * self.scale * self.downstream))

    def behind(self, fields: Array) -> Array:
        """Fields that have passed the aberration behind the coronagraph."""
        return fields if self._screen is None else fields * self._screen

    def placed(self, stop: Array) -> Array:
        """A stop with its shift, and with the aberration behind the coronagraph."""
        if any(shift := self.pixels * np.array(self.misalignment[1::-1])):
            stop = scipy.ndimage.shift(stop, shift, mode="grid-constant")
        return self.cast(self.behind(stop))

    def to_camera_behind(self, shifts: Array, rough: bool = False) -> "Propagator":
        """`behind`, then `to_camera`."""
        transform = self.to_camera(shifts, rough)
        return transform if self._screen is None else _Screened(transform, self._screen)

    def to_camera(self, shifts: Array, rough: bool = False) -> Transform:
        """F, scaled so that all the light through the pupil sums to 1."""
        gain = 1 / (self.sampling * self.pixels * np.sqrt(self.energy))
        return Transform(self.pixels, self.rho_y, self.rho_x, shifts, self.real, gain, rough)

    def cast(self, values: Array) -> Array:
        """`values` as contiguous complex numbers of this precision."""
        return np.ascontiguousarray(values, complex_type(self.real))


class Propagator(Protocol):
    """A coronagraph, set up for sources at given positions."""

    def __call__(self, fields: Array) -> Array:
        """The untilted field behind `entrance`, (batch, y, x), to (batch, source, pixel)."""

    def adjoint(self, fields: Array) -> Array:
        """The adjoint map."""


class Coronagraph:
    """No coronagraph at all, and the base of the others."""

    stop: Array | None = None
    """What multiplies the field in the last pupil."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.entrance = geometry.cast(geometry.pupil)
        """What multiplies the incoming field before a propagator gets it."""

    def at(self, positions: Array, rough: bool = False) -> Propagator:
        """The propagator for sources at (source, xy), in λ/D at this wavelength.

        `rough` allows a faster one that is good to a part in a thousand, which is ample for derivatives.
        """
        return self.geometry.to_camera_behind(positions, rough)

    def leave(self, fields: Array) -> Array:
        """Fields behind `entrance`, (batch, y, x), as they leave the last pupil for the camera."""
        return self.geometry.behind(fields)


class _Screened:
    def __init__(self, transform: Transform, screen: Array) -> None:
        self._transform, self._screen = transform, screen

    def __call__(self, fields: Array) -> Array:
        return self._transform(fields * self._screen)

    def adjoint(self, fields: Array) -> Array:
        return self._transform.adjoint(fields) * self._screen.conj()


def tilts(positions: Array, geometry: Geometry) -> list[tuple[Array, Array]]:
    """For each of ([batch,] source, xy), the factors along y and along x that tilt a field towards it."""
    lines = geometry.cast(waves(-np.moveaxis(positions, -2, 0), geometry.pixels))
    return [(line[..., 1, :, None], line[..., 0, None, :]) for line in lines]


class Tilted:
    """Sources off the axis, by tilting the field in the pupil. It serves any coronagraph.

    `positions` is (source, xy), or (batch, source, xy) for sources that move from frame to frame.
    """

    def __init__(self, on_axis: Propagator, positions: Array, geometry: Geometry) -> None:
        self._on_axis = on_axis
        self._tilts = [
            [] if not place.any() else [up * across] if positions.ndim == 2 else [up, across]
            for place, (up, across) in zip(
                np.moveaxis(positions, -2, 0), tilts(positions, geometry), strict=True
            )
        ]

    def __call__(self, fields: Array) -> Array:
        parts = [self._on_axis(reduce(operator.mul, factors, fields)) for factors in self._tilts]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def adjoint(self, fields: Array) -> Array:
        parts = (
            reduce(operator.imul, map(np.conj, factors), self._on_axis.adjoint(fields[:, index : index + 1]))
            for index, factors in enumerate(self._tilts)
        )
        return reduce(operator.iadd, parts)


class Relay(Protocol):
    """What takes fields from one pupil to the next."""

    geometry: Geometry

    def leave(self, fields: Array) -> Array: ...

    def leave_adjoint(self, fields: Array) -> Array: ...


class Relayed:
    """The source on the axis, by way of the last pupil."""

    def __init__(self, relay: Relay, rough: bool) -> None:
        self._relay, self._to_camera = relay, relay.geometry.to_camera(ON_AXIS, rough)

    def __call__(self, fields: Array) -> Array:
        return self._to_camera(self._relay.leave(fields))

    def adjoint(self, fields: Array) -> Array:
        return self._relay.leave_adjoint(self._to_camera.adjoint(fields))
