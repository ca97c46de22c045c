"""Everything that makes a frame, at fixed values. The effects fill it in, for simulator and fit alike."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from millispeckle.arrays import Array
from millispeckle.instrument.camera import camera_axes, check_camera, star_pixel
from millispeckle.instrument.parts import Instrument
from millispeckle.model.halo import Halo
from millispeckle.optics.band import Channel
from millispeckle.optics.coronagraphs.base import ON_AXIS, Geometry, Misalignment
from millispeckle.optics.imaging import Imager
from millispeckle.optics.pixels import Axis, Pixels, Resampled, field_filter
from millispeckle.optics.timeline import Timeline
from millispeckle.optics.warp import Warp
from millispeckle.recording import Chunk

Reports = tuple[Array, Array, Array | None]
"""The input of a `Response`, its `around`, and any measure of the reports' variance about each frame."""


def _own_reports(chunk: Chunk, scene: "Scene") -> Reports:
    return scene.cast(chunk.phase)[None], np.arange(len(chunk.phase))[None], None


@dataclass
class SensorModel:
    """The values of the sensor's layers, whether they are learnt or held. By default it is perfect."""

    lag: float | None = None
    """Sensor frames by which the exposures start later than the recording has them."""
    weights: Array | None = None
    """(band, tap), of the `Response`."""
    reports: Callable[[Chunk, "Scene"], Reports] = _own_reports
    warp: Warp | None = None
    usual_power: float | None = None
    """The mean variance of the reports in rad², where the halo follows the seeing."""
    saturates: bool = False
    """Whether frames with the loop open are left out."""
    errors: dict[str, float] = field(default_factory=dict)
    """The variance of each kind of error that the config describes."""
    blind_slope: float = 0.0
    """The change of the blind error's variance with eˢ, for the seeing s."""
    halo: Callable[["Scene", int], Halo] = lambda scene, channel: Halo()


class Scene:
    """The star comes first in `positions` (source, xy) and `fluxes` (channel, source)."""

    def __init__(
        self, instrument: Instrument, timeline: Timeline, real: type[np.floating], coarse: bool = False
    ) -> None:
        self.instrument, self.timeline, self.real = instrument, timeline, real
        self.shape, self.coarse = instrument.experiment.camera.shape, coarse
        """Whether it need only be good enough for a first guess."""
        channels = len(instrument.experiment.wavelengths)
        self.positions, self.fluxes = ON_AXIS.copy(), np.zeros((channels, 1))
        self.background = np.zeros(channels)
        self.static = np.zeros((1, *instrument.pupil.shape), real)
        """(knot, y, x): the aberration ahead of the coronagraph."""
        self.downstream: Array | None = None
        self.misalignment, self.dispersion = Misalignment(), np.zeros(2)
        self.mask_shift = np.zeros(2)
        """λ/D (xy), which `static` and `downstream` hold as tilts."""
        self.scintillation: Array | None = None
        self.blur = 0.0
        """The variance of the detector's, in pixels²."""
        self.star, self.sampling, self.pixel_fill = np.zeros(2), 1.0, 0.0
        """The star's pixel (x, y) in the window, the pixels per λ/D, and `camera.pixel_fill`."""
        self.movable = False
        """Whether the star's pixel, or anything else that needs the image between its pixels, is fitted."""
        self.band = (np.ones(1), np.ones(1))
        """Wavenumbers over that of the channel, and their shares."""
        self.faint_shares: Array | None = None
        """Shares for faint sources, which are zero at wavelengths that those can do without."""
        self.sensor = SensorModel()

    @classmethod
    def nominal(cls, instrument: Instrument, real: type[np.floating] = np.float32) -> "Scene":
        """The config's optics at each channel's own wavelength, with point-like pixels and no flaw."""
        scene, experiment = cls(instrument, Timeline((0, 0)), real), instrument.experiment
        scene.star, scene.sampling = star_pixel(experiment), experiment.sampling
        return scene

    def cast(self, phase: Array) -> Array:
        """A phase in the scene's precision."""
        return self.imagers[0][0].cast(phase)

    def power(self, phase: Array) -> Array:
        """(frame): the variance of phases (frame, y, x) over the pupil."""
        lit = (self.instrument.pupil != 0).ravel()
        weight, values = (lit / lit.sum()).astype(self.real), phase.real.reshape(len(phase), -1)
        return np.maximum(np.square(values) @ weight - (values @ weight) ** 2, 0)

    @property
    def faint(self) -> Array:
        """The wavelengths' shares in a faint source's image."""
        return self.band[1] if self.faint_shares is None else self.faint_shares

    def add_sources(self, positions: Array, fluxes: Array) -> None:
        """More of (source, xy), with their fluxes (channel, source)."""
        self.positions, self.fluxes = np.vstack([self.positions, positions]), np.hstack([self.fluxes, fluxes])

    @property
    def camera(self) -> list[Axis]:
        """Its rows and its columns."""
        sides = zip(self.shape, self.star[::-1].tolist(), strict=True)
        return [Axis(count, star, self.sampling, self.pixel_fill, self.blur) for count, star in sides]

    @cached_property
    def _pixels(self) -> list[Pixels]:
        check_camera(self.instrument.experiment)
        rows, columns = self.camera
        if not (self.pixel_fill or self.blur or self.movable):
            return [Pixels(rows, columns)] * len(self.background)
        return [
            Resampled(rows, columns, self.instrument.width * max(scales), self.real)
            for scales in self._scales
        ]

    @property
    def _scales(self) -> list[list[float]]:
        experiment = self.instrument.experiment
        return [(experiment.wavelength_nm / one * self.band[0]).tolist() for one in experiment.wavelengths]

    def samples(self, channel: int) -> tuple[object, ...]:
        """All that a channel's samples of an image depend on, besides the pupil and the coronagraph."""
        pixels, shares = self._pixels[channel], self.band[1].tobytes()
        return (
            pixels.y.tobytes(),
            pixels.x.tobytes(),
            pixels.sampling,
            self.real,
            shares,
            *self._scales[channel],
        )

    @property
    def optics(self) -> tuple[object, ...]:
        """All that `imagers` depends on."""
        downstream = None if self.downstream is None else self.downstream.tobytes()
        return (
            downstream,
            *self.misalignment,
            *self.dispersion,
            *map(self.samples, range(len(self.background))),
        )

    @cached_property
    def imagers(self) -> list[list[Imager]]:
        """For each channel and each of its wavelengths."""
        return [self.imagers_of(channel, self.misalignment) for channel in range(len(self.background))]

    def imagers_of(self, channel: int, misalignment: Misalignment | None) -> list[Imager]:
        """Those of a channel under another misalignment; with None, those of optics that have no flaw."""
        instrument, pixels = self.instrument, self._pixels[channel]
        pupil, power = instrument.aperture
        flaws = (self.downstream, misalignment) if misalignment else ()
        geometries = (
            Geometry(pupil, pixels.y * k, pixels.x * k, pixels.sampling / k, k, self.real, power, *flaws)
            for k in self._scales[channel]
        )
        return [Imager(instrument.coronagraph(geometry), self.dispersion) for geometry in geometries]

    @cached_property
    def channels(self) -> list[Channel]:
        """The optics of each spectral channel."""
        shares = self.band[1].tolist()
        return [Channel(own, shares, pixels) for own, pixels in zip(self.imagers, self._pixels, strict=True)]

    @cached_property
    def nudged(self) -> list[list[list[Imager]]]:
        """`imagers` with each part of the misalignment larger by `nudge`, for a difference."""
        moves = self.misalignment + np.diag(self.nudge)
        channels = range(len(self.background))
        return [[self.imagers_of(channel, Misalignment(*move)) for channel in channels] for move in moves]

    @property
    def nudge(self) -> Array:
        """Small against the stop and the mask, and large against the rounding."""
        return float(np.finfo(self.real).eps) ** 0.4 * np.array([0.1, 0.1, 1])

    @cached_property
    def halos(self) -> list[Halo]:
        """That of each channel."""
        return [self.sensor.halo(self, channel) for channel in range(len(self.background))]

    def field_filter(self, channel: int) -> Callable[[Array], Array]:
        """See `optics.pixels.field_filter`. It is that of the config's sampling, which is near enough."""
        experiment = self.instrument.experiment
        sampling = experiment.sampling * experiment.wavelengths[channel] / experiment.wavelength_nm
        rows, columns = (Axis(count, 0, sampling) for count in self.shape)
        return self.instrument.once(
            lambda: field_filter(rows, columns, self.real), "field", rows, columns, np.dtype(self.real)
        )

    @property
    def axes(self) -> tuple[Array, Array]:
        """The camera's rows and columns, in λ/D from the star."""
        return camera_axes(self.instrument.experiment, self.star, self.sampling)


def point_imager(instrument: Instrument, real: type[np.floating] = np.float32, channel: int = 0) -> Imager:
    """That of a channel of the nominal scene."""
    return Scene.nominal(instrument, real).channels[channel].imagers[0]
