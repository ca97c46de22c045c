"""From phase to light on the camera. The simulator and every fit go through here."""

from functools import cached_property

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array, complex_type
from millispeckle.optics.coronagraphs.base import ON_AXIS, Coronagraph, Propagator, Tilted, tilts
from millispeckle.optics.coronagraphs.perfect import Perfect
from millispeckle.optics.transform import waves

_CHUNK_SAMPLES = 16 * 80 * 80  # what stays in the processor's cache
_CHUNK_FRAMES = 64
_CHUNK_VALUES = 2**23
_KEPT_PROPAGATORS = 64


def chunk_size(pixels: int, values: int = 1, stretch: int = 1) -> int:
    """Frames to work on at once, where each gives `values` numbers on the camera: a power of two.

    It is `stretch` times as many as suit the cache, where memory allows.
    """
    frames = min(stretch * min(_CHUNK_SAMPLES / pixels**2, _CHUNK_FRAMES), _CHUNK_VALUES / max(values, 1))
    return 2 ** int(np.log2(max(frames, 1)))


def intensity(fields: Array) -> Array:
    """The squared modulus."""
    return compiled.fields.intensity(fields)


def turn(positions: Array, angles: Array) -> Array:
    """(frame, source, xy): positions turned by each frame's angle, from +x towards +y."""
    turned = np.exp(1j * angles)[:, None] * (positions[:, 0] + 1j * positions[:, 1])
    return np.stack([turned.real, turned.imag], axis=-1)


class Imager:
    """One wavelength. Phases and angles are given at the experiment's wavelength.

    At this one the whole sky lies off by `dispersion` (xy) times λ / λ₀ − 1.
    """

    def __init__(self, coronagraph: Coronagraph, dispersion: Array = ON_AXIS[0]) -> None:
        self.coronagraph = coronagraph
        self.geometry = coronagraph.geometry
        self.real, self.scale = self.geometry.real, self.geometry.scale
        ((up, across),) = tilts(dispersion[None] * (1 - self.scale), self.geometry)
        self._entrance = coronagraph.entrance * up * across
        self._propagators: dict[bytes, Propagator] = {}

    @cached_property
    def unblocked(self) -> "Imager":
        """The same telescope and camera with no coronagraph."""
        return Imager(Coronagraph(self.geometry))

    def cast(self, phase: Array) -> Array:
        """A phase in this channel's precision."""
        return phase.astype(complex_type(self.real) if np.iscomplexobj(phase) else self.real, copy=False)

    def enter(self, phase: Array, static: Array | None = None, gains: Array | None = None) -> Array:
        """The on-axis field that enters the coronagraph, (frame, y, x), times each frame's gain.

        A phase's imaginary part is an amplitude error.
        """
        total = self.cast(phase) if static is None else self.cast(phase) + self.cast(static)
        field = compiled.fields.phasors(total.real, self.scale, self._entrance, gains)
        if np.iscomplexobj(total):
            field *= np.exp(-self.scale * total.imag)
        return field

    def towards(
        self, positions: Array = ON_AXIS, angles: Array | None = None, rough: bool = False
    ) -> Propagator:
        """The propagator for sources at (source, xy), turned by each frame's angle where there is one."""
        if angles is not None and positions.any():
            return Tilted(self.towards(rough=rough), turn(positions, angles) * self.scale, self.geometry)
        key = positions.tobytes() + bytes([rough])
        if (propagator := self._propagators.get(key)) is None:
            propagator = self._propagators[key] = self.coronagraph.at(positions * self.scale, rough)
            for old in list(self._propagators)[:-_KEPT_PROPAGATORS]:
                self._propagators.pop(old, None)
        return propagator

    def many(self, positions: Array, field: Array) -> Array:
        """(source, sample): sources at (source, xy) in one field (1, y, x), to a part in a thousand."""
        lines, size = (
            self.geometry.cast(waves(-positions * self.scale, field.shape[-1])),
            chunk_size(len(field[0])),
        )
        batches = (lines[start : start + size] for start in range(0, len(lines), size))
        tilted = (compiled.fields.times(one[:, 1, :, None] * one[:, :1], field) for one in batches)
        return np.concatenate([self.towards(rough=True)(fields)[:, 0] for fields in tilted])

    def exits(self, field: Array, positions: Array, angles: Array | None = None) -> list[Array]:
        """Each source's field (frame, y, x) as it leaves the last pupil."""
        places = (positions if angles is None else turn(positions, angles)) * self.scale
        return [self.coronagraph.leave(field * up * across) for up, across in tilts(places, self.geometry)]

    @cached_property
    def focus(self) -> Propagator:
        """From the last pupil to the camera."""
        return self.geometry.to_camera(ON_AXIS)

    def light(
        self, field: Array, positions: Array, fluxes: Array, angles: Array | None = None, rough: bool = False
    ) -> Array:
        """Σ f_i |C[field t_i]|², as (frame, pixel)."""
        return fluxes.astype(self.real) @ intensity(self.towards(positions, angles, rough)(field))

    def paper_star(self, field: Array, static: Array) -> Array:
        """The star's field under the paper's simplifications, C[w] + F[j φ_u w], as (frame, pixel)."""
        star = self.unblocked.towards()(field * self.geometry.cast(1 + 1j * self.scale * static))[:, 0]
        if isinstance(self.coronagraph, Perfect):
            star -= self.coronagraph.eta(field)[:, None] * self.coronagraph.airy
        return star
