"""What phase that the sensor misses does to the light: it dims it, and scatters the rest into a halo."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.model.chain import Plane
from millispeckle.model.layers.detector import Clipping
from millispeckle.recording import Chunk
from millispeckle.solver.pinned_speckles import PinnedSpeckles

if TYPE_CHECKING:
    from millispeckle.model.light import Light
    from millispeckle.model.record import Record
    from millispeckle.model.view import ExactView

_FLOOR = 0.3  # of the halo's median
# Pixels times frames that share one speckle's noise, which the weights must not count apart: that of the halo
# itself, and what the damping leaves of its beat with the known light.
_SHARED = np.array([32, 16])


class Noise(NamedTuple):
    """As in `solver.terms.Term`. By default there is only photon noise."""

    variance: Array | None = None
    alone: Array | None = None
    pinned: PinnedSpeckles | None = None


class Halo:
    """That of one channel. This one is a perfect sensor's, which is none."""

    phasors: Sequence[Array] = ()
    """T of `layers.optics.Pupil`."""

    def copies(self, chunk: Chunk) -> list[Array]:
        """The phases to propagate: the record's, or two copies with independent noise."""
        return [chunk.phase]

    def variance(self, record: "Record") -> Array | None:
        """v of `layers.optics.Pupil`."""
        return None

    def mean(self, record: "Record") -> Array:
        """(sensor frame, pixel), or one row for all, for a star of unit flux."""
        return np.zeros((1, 1), record.scene.real)

    def added(self, light: "Light", phase: Array) -> Array:
        """`light.coherent` with the halo, under all the known `phase` in the pupil."""
        return light.coherent

    def noise(self, view: "ExactView") -> Noise:
        """Photon noise and speckle noise."""
        last = view.chain[Plane.DETECTOR][-1]
        return Noise(last.variance) if isinstance(last, Clipping) else Noise()


@dataclass(frozen=True)
class LearntHalo(Halo):
    """h = h₀ + (eˢ − 1) h₁ + Σ a_m h_m, and v = v₀ + v₁ s, for the seeing s and the phase's odd modes a."""

    terms: Array
    """(term, pixel), of which h₀ is a sum."""
    rings: Array
    """The isotropic ones, of which h₁ is."""
    usual: Array
    """h₀."""
    isotropic: Array
    """The part of h₀ that is the same all around the star."""
    by_seeing: Array
    """h₁."""
    by_mode: Array
    """h_m (mode, pixel)."""
    projectors: Array
    """(mode, pupil sample): what gives a_m."""
    variances: tuple[float, float]
    """v₀ and v₁, in rad²."""

    def variance(self, record: "Record") -> Array:
        return self.variances[0] + self.variances[1] * record.seeing

    def mean(self, record: "Record") -> Array:
        return self.usual + np.expm1(record.seeing)[:, None] * self.by_seeing

    def asymmetry(self, phase: Array) -> Array:
        """Σ a_m h_m (frame, pixel)."""
        return phase.real.reshape(len(phase), -1) @ self.projectors.T @ self.by_mode

    def added(self, light: "Light", phase: Array) -> Array:
        return light.coherent + light.fluxes[0] * (self.mean(light.record) + self.asymmetry(phase))

    @cached_property
    def _floor(self) -> float:
        """Without one in the weights, the pixels where the halo dips to zero would steer the fit."""
        return _FLOOR * float(np.median(np.abs(self.usual)))

    def noise(self, view: "ExactView") -> Noise:
        """I + h + b + 2Ih + h². What neighbours share follows the isotropic part, as the rest is noisy."""
        light, chunk, star = view.light, view.light.chunk, view.light.fluxes[0]
        coherent = view.detected(chunk.expose(light.coherent))
        halo, rings = (
            np.maximum(view.detected(star * np.maximum(one, self._floor)), 0)
            for one in (light.mean_halo, light.mean_halo - (self.usual - self.isotropic))
        )
        twice, dispersion = (
            2 * np.maximum(coherent, 0),
            light.scene.instrument.experiment.camera.excess_noise**2,
        )
        alone = coherent + halo + view.background + halo * (twice + halo) / dispersion
        own, beat = np.maximum(_SHARED / chunk.depth - 1, 0).tolist()
        # Where the pattern darkens the halo, the beat must not outgrow the variance.
        size = np.sqrt(np.maximum(view.detected(2 * star * (np.minimum(halo, rings) + beat * rings)), 0))
        pinned = PinnedSpeckles(_star_field(light) * size, light.scene.field_filter(light.channel))
        return Noise(alone + rings * (own * rings + beat * twice) / dispersion, alone, pinned)


def _star_field(light: "Light") -> Array:
    """(2, frame, pixel): the two parts of a unit star's field, averaged as its light is."""
    pixels, shares = light.optics.pixels, light.optics.shares
    parts = np.zeros((2, *light.samples.shape), light.samples.dtype)
    for share, wave in zip(shares, light.waves, strict=True):
        compiled.fields.add_parts(wave.beams, share * pixels.field_gain, parts)
    return light.exposed(pixels.collect(parts).swapaxes(0, 1))
