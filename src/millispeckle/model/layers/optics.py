"""From phase to intensity. Fields pass one wavelength at a time, to stay in the processor's cache."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.model.chain import Layer
from millispeckle.optics.coronagraphs.base import Propagator
from millispeckle.optics.imaging import Imager
from millispeckle.threads import lazy

if TYPE_CHECKING:
    from millispeckle.compiled.fields import Lever


@dataclass(frozen=True)
class Sky:
    """The star and the sources during a chunk, in one channel."""

    positions: Array
    fluxes: Array
    angles: Array | None
    """(sensor frame), where the field turns."""
    bright: Array
    """The sources that count in derivatives by phases."""
    rows: Array | slice
    """The sensor frames that do."""

    @property
    def linearised(self) -> tuple[Array, Array | None]:
        """The positions and the angles of just those."""
        return self.positions[self.bright], None if self.angles is None else self.angles[self.rows]


@dataclass
class Wave:
    """One wavelength. The layers leave its fields here."""

    imager: Imager
    sources: Array
    """Which of the sky's have light at this wavelength: all, or only the bright ones."""
    shares: Array
    """(source): this wavelength's part in each one's image."""
    field: Array = None  # type: ignore[assignment]
    """(sensor frame, y, x), as it enters the coronagraph on the axis."""
    beams: Array = None  # type: ignore[assignment]
    """(sensor frame, source, sample), on the camera."""


class _Optic(Layer):
    def __init__(self, waves: Sequence[Wave], sky: Sky) -> None:
        self._waves, self._sky = waves, sky


class Pupil(_Optic):
    """E = A T exp(jkφ − k²v/2), for the pupil A and the wavenumber k.

    Phase that the sensor misses leaves this much of the field coherent. It is Gaussian with the variance v in
    each sensor frame, or has the mean phasor T at each wavelength.
    """

    def __init__(
        self, waves: Sequence[Wave], sky: Sky, variance: Array | None, phasors: Sequence[Array]
    ) -> None:
        super().__init__(waves, sky)
        self._variance, self._phasors = variance, phasors

    def forward(self, value: Array) -> list[Array]:
        for wave in self._waves:
            gains = None if self._variance is None else np.exp(-0.5 * wave.imager.scale**2 * self._variance)
            wave.field = wave.imager.enter(value, gains=gains)
        for wave, phasor in zip(self._waves, self._phasors, strict=False):
            wave.field *= phasor
        return [wave.field for wave in self._waves]

    @lazy
    def _fields(self) -> list[tuple[Array, complex]]:
        return [(wave.field[self._sky.rows], 1j * wave.imager.scale) for wave in self._waves]

    def tangent(self, change: Array) -> Iterator[Array]:
        return (compiled.fields.times(field, change, jk) for field, jk in self._fields)

    def adjoint(self, values: Iterable[Array]) -> Array:
        total = np.zeros(self._fields[0][0].shape, self._fields[0][0].dtype)
        for value, (field, jk) in zip(values, self._fields, strict=True):
            compiled.fields.add_beat(value, field, total, jk)
        return total


class Coronagraph(_Optic):
    """E_i = C[E t_i], for each source's tilt t_i: focal mask, stop and transform in one propagator."""

    def forward(self, value: Iterable[Array]) -> list[Array]:
        for wave, field in zip(self._waves, value, strict=True):
            wave.beams = wave.imager.towards(self._sky.positions[wave.sources], self._sky.angles)(field)
        return [wave.beams for wave in self._waves]

    @lazy
    def _propagators(self) -> list[Propagator]:
        rough = self._waves[0].imager.real is np.float32
        return [wave.imager.towards(*self._sky.linearised, rough) for wave in self._waves]

    def tangent(self, change: Iterable[Array]) -> Array:
        return _stacked([propagate(one) for propagate, one in zip(self._propagators, change, strict=True)])

    def adjoint(self, values: Array) -> Iterator[Array]:
        return (propagator.adjoint(one) for propagator, one in zip(self._propagators, values, strict=True))


class Stop(_Optic):
    """E_i = F[U_i exp(jkφ)], for the field U_i that leaves the stop.

    The scene's own phase there is already in C, and so in U_i. The layer is linearised at no further phase.
    """

    @lazy
    def _exits(self) -> list[list[Array]]:
        return [one.imager.exits(one.field[self._sky.rows], *self._sky.linearised) for one in self._waves]

    def _focused(self, factor: Callable[[Array, complex], Array]) -> Array:
        beams = [
            np.concatenate([wave.imager.focus(factor(field, 1j * wave.imager.scale)) for field in exits], 1)
            for wave, exits in zip(self._waves, self._exits, strict=True)
        ]
        return _stacked(beams)

    def forward(self, value: Array) -> Array:
        return self._focused(lambda field, jk: field * np.exp(jk * value))

    def tangent(self, change: Array) -> Array:
        return self._focused(lambda field, jk: compiled.fields.times(field, change, jk))

    def adjoint(self, values: Array) -> Array:
        total = np.zeros(self._exits[0][0].shape, values.dtype)
        for wave, exits, beams in zip(self._waves, self._exits, values, strict=True):
            for source, field in enumerate(exits):
                back = wave.imager.focus.adjoint(beams[:, source : source + 1])
                compiled.fields.add_beat(back, field, total, 1j * wave.imager.scale)
        return total


class Intensity(_Optic):
    """I = Σ f_i s |E_i|², over the sources' fluxes f_i and the wavelengths' shares s."""

    def forward(self, value: Sequence[Array]) -> Array:
        self._beams = value
        self.images = self.moment(0)
        """(sensor frame, source, sample), for unit flux."""
        return self._sky.fluxes @ self.images

    def moment(self, power: int) -> Array:
        """Σ s kⁿ |E_i|², shaped like `images`."""
        frames, _, samples = self._beams[0].shape
        total = np.zeros((frames, len(self._sky.fluxes), samples), self._sky.fluxes.dtype)
        for wave, beams in zip(self._waves, self._beams, strict=True):
            compiled.fields.add_light(beams, wave.shares * wave.imager.scale**power, wave.sources, total)
        return total

    def lever(self, number: int, rows: Array | slice, sources: Array) -> "Lever":
        """2 f_i s conj(E_i) at one wavelength, for which δI = Re Σ lever · δE_i."""
        wave, beams = self._waves[number], self._beams[number]
        places = wave.sources.searchsorted(sources)
        gains = (2 * wave.shares[places] * self._sky.fluxes[sources]).astype(beams.dtype)
        return compiled.fields.Lever(beams, np.arange(len(beams))[rows], places, gains)

    @lazy
    def _levers(self) -> list["Lever"]:
        return [self.lever(number, self._sky.rows, self._sky.bright) for number in range(len(self._waves))]

    def tangent(self, change: Array) -> Array:
        total = np.zeros(change.shape[1::2], change.real.dtype)
        for lever, one in zip(self._levers, change, strict=True):
            lever.add_change(one, total)
        return total

    def adjoint(self, values: Array) -> Array:
        shape = len(self._levers), len(values), len(self._sky.bright), values.shape[1]
        out = np.empty(shape, self._beams[0].dtype)
        for lever, own in zip(self._levers, out, strict=True):
            lever.drive(values, own)
        return out


def _stacked(fields: list[Array]) -> Array:
    """With no copy where there is one wavelength."""
    return fields[0][None] if len(fields) == 1 else np.array(fields)
