"""The forward model: μ = S |C[w e^{jφ_u}]|² + Σ f_i |C[w e^{jφ_u} t_i]|², over the band and each pixel."""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.model.correction import Scatter
from millispeckle.model.scene import Record, Scene
from millispeckle.optics.band import Channel
from millispeckle.optics.coronagraphs.base import Propagator
from millispeckle.optics.grid import pupil_grid
from millispeckle.optics.imaging import Imager
from millispeckle.optics.pixels import Resampled
from millispeckle.threads import lazy

if TYPE_CHECKING:
    from millispeckle.compiled.fields import Lever

# In single precision, a source below this share of the star's flux is left out of the derivatives by
# phases, and so is a sensor frame below that share of an exposure. They change by about as much. The mean
# keeps everything, so the fit stays unbiased.
_FAINT = 1e-3
_BRIEF = 0.02


@dataclass(frozen=True)
class Wave:
    """One wavelength."""

    imager: Imager
    share: float
    field: Array
    """(sensor frame, y, x), as it enters the coronagraph on the axis."""
    beams: Array
    """(sensor frame, source, sample), on the camera."""
    sources: Array
    """Which of the scene's those are: all, or only the bright ones."""
    shares: Array
    """(source): this wavelength's part in each one's image."""


class Light:
    """One channel during one chunk, for the record's phase or for another `phase` in its place.

    `tilt` is each frame's own pointing.
    """

    def __init__(
        self,
        scene: Scene,
        channel: int,
        record: Record,
        phase: Array | None = None,
        tilt: Array | None = None,
        scatter: Scatter | None = None,
        copy: int = 0,
    ) -> None:
        self.scene, self.channel, self.record, self.scatter = scene, channel, record, scatter
        self.chunk = chunk = record.chunk
        self.optics, self.rough = scene.channels[channel], scene.real is np.float32
        self.fluxes, self.angles = scene.fluxes[channel].astype(scene.real), scene.timeline.angles(chunk)
        faint = _FAINT * self.fluxes[0] if self.rough else 0
        self._bright: Array = np.r_[0, 1 + np.flatnonzero(np.abs(self.fluxes[1:]) > faint)]
        self.phase = phase = chunk.phase if phase is None else phase
        if tilt is not None:
            phase = phase + np.tensordot(np.repeat(tilt, chunk.depth, axis=0), tilt_maps(scene), 1)
        cast = self.optics.imagers[0].cast
        known_phase = cast(phase) + cast(scene.timeline.static(scene.static, chunk))
        self.waves, halos = [], []
        for number, (imager, share) in enumerate(zip(self.optics.imagers, self.optics.shares, strict=True)):
            dimming = np.exp(-0.5 * imager.scale**2 * record.haze.variance) if record.haze else None
            field = imager.enter(known_phase, gains=dimming)
            if scatter:
                screens = scatter.screens[number]
                halos.append(share * screens.halo(field, chunk, copy, self._imaging(imager)))
                field = screens.coherent(field)
            self.waves.append(self._wave(number, field))
        self._sampled = self._weighted(0)
        self.images = self.optics.pixels.collect(self._sampled)
        """(sensor frame, source, pixel), for unit flux."""
        self.known = self.fluxes @ self.images
        """(sensor frame, pixel): the light that the sensor's record accounts for."""
        self.total = self.known + self.optics.pixels.collect(_sum(halos)) if halos else self.known
        self.halo = np.full((1, 1), 0, scene.real) + (scatter.mean_halo if scatter else 0)
        """(sensor frame, pixel), or one row for all: the mean halo of a star of unit flux."""
        if record.haze:
            halo = record.haze.halos[channel]
            self.halo = halo.usual + np.expm1(record.seeing)[:, None] * halo.swing
            self.total = self.known + self.fluxes[0] * (self.halo + halo.lean(known_phase))
        if scatter and scene.blind_swing:
            self.total = self.total + scene.blind_swing * self.by_blind_swing
        self.mean = chunk.expose(self.total)

    @property
    def by_blind_swing(self) -> Array:
        """(sensor frame, pixel): the change of `total` with `Scene.blind_swing`."""
        assert self.scatter is not None
        change = self.scatter.column("blind", self.known, float(self.fluxes[0]))
        return np.expm1(self.record.seeing)[:, None] * change

    @property
    def by_variance(self) -> Array:
        """(sensor frame, pixel): the change of `known` with the variance of the unseen phase."""
        return self.optics.pixels.collect(-self.fluxes @ self._weighted(2))

    def _wave(self, number: int, field: Array) -> Wave:
        imager, share, faint = (
            self.optics.imagers[number],
            self.optics.shares[number],
            self.scene.faint,
        )
        shares = np.full(len(self.fluxes), faint[number], self.scene.real)
        shares[self._bright] = share
        sources = np.flatnonzero(shares)
        beams = imager.towards(self.scene.positions[sources], self.angles)(field)
        return Wave(imager, share, field, beams, sources, shares[sources])

    def _weighted(self, power: int) -> Array:
        """(sensor frame, source, sample): the mean over the band, times that power of the wavenumber."""
        total = np.zeros((len(self.phase), len(self.fluxes), self.waves[0].beams.shape[-1]), self.scene.real)
        for wave in self.waves:
            compiled.fields.add_light(wave.beams, wave.shares * wave.imager.scale**power, wave.sources, total)
        return total

    @lazy
    def samples(self) -> Array:
        """(sensor frame, sample): `known`, before the pixels collect it."""
        return self.fluxes @ self._sampled

    def star_field(self) -> Array:
        """(2, frame, pixel): the two parts of a unit star's field, averaged as its light is."""
        field, pixels = _sum(wave.share * wave.beams[:, 0] for wave in self.waves), self.optics.pixels
        parts = [self.chunk.expose(pixels.collect(part)) for part in (field.real, field.imag)]
        return np.array(parts) * pixels.field_gain

    @property
    def resampled(self) -> Resampled:
        """The pixels of a camera whose geometry is fitted."""
        assert isinstance(self.optics.pixels, Resampled)
        return self.optics.pixels

    def _imaging(self, imager: Imager) -> Callable[[Array], Array]:
        bright = (self.scene.positions[self._bright], self.fluxes[self._bright], self.angles, self.rough)
        return lambda field: imager.light(field, *bright)

    def exposed(self, images: Array) -> Array:
        """(sensor frame, unknown, pixel) as (unknown, frame, pixel)."""
        return self.chunk.expose(images).swapaxes(0, 1)

    def trial_images(
        self, positions: Array, optics: Channel | None = None, shares: list[float] | None = None
    ) -> Array:
        """(frame, position, pixel): further sources of unit flux at (position, xy).

        `optics` may be a window of the camera, and `shares` those for faint sources.
        """

        def beams(number: int, imager: Imager) -> Array:
            return imager.towards(positions, self.angles, self.rough)(self.waves[number].field)

        return self.chunk.expose((optics or self.optics).collected(beams, shares))

    @lazy
    def _exposure(self) -> tuple[Array | slice, Array | None]:
        weight = self.chunk.weight
        if weight is None:
            return slice(None), None
        kept = np.abs(weight) > (_BRIEF * weight.max(axis=1, keepdims=True) if self.rough else 0)
        frames, rows = np.nonzero(kept)[0], np.flatnonzero(kept)
        matrix = np.zeros((len(weight), len(rows)), self.scene.real)
        matrix[frames, np.arange(len(rows))] = weight[kept]
        return slice(None) if kept.all() else rows, matrix / matrix.sum(axis=1, keepdims=True)

    @property
    def major(self) -> Array | slice:
        """The sensor frames that count in derivatives by phases."""
        return self._exposure[0]

    def detected(self, samples: Array) -> Array:
        """(..., major sensor frame, sample) as (..., frame, pixel)."""
        pixels, matrix = self.optics.pixels.collect(samples), self._exposure[1]
        return pixels if matrix is None else matrix @ pixels

    @lazy
    def _levers(self) -> list["Lever"]:
        """Z, for which a small change δ of a phase changes the light by Re Σ_source Z C[δ · field]."""
        rows, fluxes = np.arange(len(self.phase))[self.major], self.fluxes[self._bright]
        return [
            compiled.fields.Lever(
                wave.beams,
                rows,
                wave.sources.searchsorted(self._bright),
                (2j * wave.imager.scale * wave.share * fluxes).astype(wave.beams.dtype),
            )
            for wave in self.waves
        ]

    @lazy
    def _exits(self) -> list[list[Array]]:
        positions, angles = self.scene.positions[self._bright], self._major_angles
        return [wave.imager.exits(wave.field[self.major], positions, angles) for wave in self.waves]

    @property
    def _major_angles(self) -> Array | None:
        return None if self.angles is None else self.angles[self.major]

    def _paths(self, downstream: bool) -> Iterable[tuple[Array, Propagator, "Lever"]]:
        """Each field in the plane, with its propagator to the camera and its lever there."""
        for number, (wave, lever) in enumerate(zip(self.waves, self._levers, strict=True)):
            if downstream:
                for source, field in enumerate(self._exits[number]):
                    one = slice(source, source + 1)
                    yield (
                        field,
                        wave.imager.focus,
                        lever._replace(sources=lever.sources[one], gains=lever.gains[one]),
                    )
            else:
                positions = self.scene.positions[self._bright]
                yield (
                    wave.field[self.major],
                    wave.imager.towards(positions, self._major_angles, self.rough),
                    lever,
                )

    def response(self, maps: Array, downstream: bool = False, imaginary: bool = False) -> Array:
        """(part, map, frame, pixel): the change of the light with phases (map, [major sensor frame,] y, x).

        With `imaginary`, a second part is that for j times each.
        """
        paths = list(self._paths(downstream))
        rows, samples = len(paths[0][0]), self._sampled.shape[-1]
        out = np.zeros((len(maps), 1 + imaginary, rows, samples), self.scene.real)
        for one, total in zip(maps, out, strict=True):
            for field, propagator, lever in paths:
                lever.add_change(propagator(compiled.fields.times(field, one)), total)
        return self.detected(out).swapaxes(0, 1)

    def backwards(self, values: Array, downstream: bool) -> Array:
        """B (major sensor frame, y, x), for which Σ values · (the change of the frames) is Re Σ B δ."""
        matrix = self._exposure[1]
        samples = self.optics.pixels.adjoint(values if matrix is None else matrix.T @ values)
        paths = list(self._paths(downstream))
        total = np.zeros(paths[0][0].shape, paths[0][0].dtype)
        for field, propagator, lever in paths:
            compiled.fields.add_beat(field, propagator.adjoint(lever.driven(samples)), total)
        return total

    @lazy
    def pointing(self) -> Array:
        """(xy, frame, pixel): the change as the whole sky moves ahead of the coronagraph, for each λ/D."""
        return self.response(tilt_maps(self.scene))[0]


def tilt_maps(scene: Scene) -> Array:
    """(xy, y, x): the phases that move the image by one λ/D."""
    pixels, real = len(scene.instrument.pupil), scene.real
    return scene.instrument.once(
        lambda: (2 * np.pi * np.array(pupil_grid(pixels))).astype(real), "tilts", np.dtype(real)
    )


def _sum(parts: Iterable[Array]) -> Array:
    return reduce(operator.iadd, parts)
