"""The forward model: μ = S |C[w e^{jφ_u}]|² + Σ f_i |C[w e^{jφ_u} t_i]|², over the band and each pixel."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.model.chain import Chain, Plane
from millispeckle.model.layers.detector import Collection
from millispeckle.model.layers.optics import Coronagraph, Intensity, Pupil, Sky, Stop, Wave
from millispeckle.model.record import Record
from millispeckle.model.scene import Scene
from millispeckle.optics.grid import pupil_grid
from millispeckle.optics.imaging import Imager
from millispeckle.optics.pixels import Resampled
from millispeckle.threads import lazy

# In single precision, a source below this share of the star's flux is left out of the derivatives by
# phases, which change by about as much. The mean keeps everything, so the fit stays unbiased.
_FAINT = 1e-3


class Light:
    """One channel during one chunk, from the pupil to the exposure.

    `phase` is that of the record or of a copy, and `tilt` (frame, xy) each frame's own pointing.
    """

    def __init__(
        self, record: Record, channel: int, phase: Array, tilt: Array | None = None, copy: int = 0
    ) -> None:
        self.scene, self.chunk = scene, chunk = record.scene, record.chunk
        self.record, self.channel, self.phase, self.tilt, self.copy = record, channel, phase, tilt, copy
        self.optics, self.halo = scene.channels[channel], scene.halos[channel]
        self.rough = scene.real is np.float32
        self.fluxes, self.angles = scene.fluxes[channel].astype(scene.real), scene.timeline.angles(chunk)
        faint = _FAINT * self.fluxes[0] if self.rough else 0
        bright = np.r_[0, 1 + np.flatnonzero(np.abs(self.fluxes[1:]) > faint)]
        self.sky = sky = Sky(scene.positions, self.fluxes, self.angles, bright, record.exposure.rows)
        self.waves = waves = [self._wave(number) for number in range(len(self.optics.imagers))]
        self.intensity = Intensity(waves, sky)
        pupil = Pupil(waves, sky, self.halo.variance(record), self.halo.phasors)
        self.chain = Chain(record.chain)
        self.chain[Plane.PUPIL] = [pupil, Coronagraph(waves, sky)]
        self.chain[Plane.STOP] = [Stop(waves, sky)]
        self.chain[Plane.FOCUS] = [self.intensity]
        self.chain[Plane.IMAGE] = [Collection(self.optics.pixels)]
        self.chain[Plane.PIXELS] = [record.exposure]

        if tilt is not None:
            phase = phase + np.tensordot(np.repeat(tilt, chunk.depth, axis=0), tilt_maps(scene), 1)
        phase = scene.cast(phase) + scene.cast(scene.timeline.static(scene.static, chunk))
        self.samples = self.chain.forward(phase, Plane.PUPIL, Plane.IMAGE)
        self.coherent = self.chain.forward(self.samples, Plane.IMAGE, Plane.PIXELS)
        """(sensor frame, pixel): the light that the sensor's record accounts for."""
        self.total = self.halo.added(self, phase)
        self.mean = self.chain.forward(self.total, Plane.PIXELS, Plane.EXPOSURE)

    def _wave(self, number: int) -> Wave:
        shares = np.full(len(self.fluxes), self.scene.faint[number], self.scene.real)
        shares[self.sky.bright] = self.optics.shares[number]
        sources = np.flatnonzero(shares)
        return Wave(self.optics.imagers[number], sources, shares[sources])

    @lazy
    def images(self) -> Array:
        """(source, frame, pixel): the exposure of the star and of each source, for unit flux."""
        return self.exposed(self.optics.pixels.collect(self.intensity.images))

    def exposed(self, images: Array) -> Array:
        """(sensor frame, unknown, pixel) as (unknown, frame, pixel)."""
        return self.chunk.expose(images).swapaxes(0, 1)

    @lazy
    def mean_halo(self) -> Array:
        """(frame, pixel), or one row for all: the exposure of the halo's mean, for a star of unit flux."""
        halo = self.halo.mean(self.record)
        return halo if len(halo) == 1 else self.chunk.expose(halo)

    @property
    def resampled(self) -> Resampled:
        """The pixels of a camera whose geometry is fitted."""
        assert isinstance(self.optics.pixels, Resampled)
        return self.optics.pixels

    def trial_images(self, positions: Array) -> Array:
        """(frame, position, pixel): further sources of unit flux at (position, xy)."""

        def beams(number: int, imager: Imager) -> Array:
            return imager.towards(positions, self.angles, self.rough)(self.waves[number].field)

        return self.chunk.expose(self.optics.collected(beams))

    @lazy
    def pointing(self) -> Array:
        """(xy, frame, pixel): the change as the whole sky moves ahead of the coronagraph, for each λ/D."""
        tilts = tilt_maps(self.scene)
        return np.array([self.chain.tangent(tilt, Plane.PUPIL, Plane.EXPOSURE) for tilt in tilts])


def tilt_maps(scene: Scene) -> Array:
    """(xy, y, x): the phases that move the image by one λ/D."""
    pixels, real = len(scene.instrument.pupil), scene.real
    return scene.instrument.once(
        lambda: (2 * np.pi * np.array(pupil_grid(pixels))).astype(real), "tilts", np.dtype(real)
    )
