"""An experiment's frames, made ready to fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from millispeckle.adi.checks import check_frames_alone
from millispeckle.adi.maps import trial_sums
from millispeckle.adi.noise import without_profile
from millispeckle.adi.outliers import sharp_outliers
from millispeckle.adi.psf import Psf
from millispeckle.adi.series import Series, bin_frames
from millispeckle.adi.sources import Fitter, Sources
from millispeckle.adi.throughput import GOLDEN_ANGLE
from millispeckle.arrays import Array, Cube
from millispeckle.config.experiment import Experiment
from millispeckle.errors import InputError
from millispeckle.instrument.camera import star_pixel
from millispeckle.instrument.sky import build_timeline
from millispeckle.recording import Chunk

_PLACES, _RINGS = 400, 8
_SMEARED = 0.5  # FWHM within a bin, which costs a source 3% of its flux
_GAIN = 0.9  # of the noise, which the filter must get below: chance does not bring as much


@dataclass(frozen=True)
class Night:
    """Binned frames, without their outliers."""

    experiment: Experiment
    psf: Psf
    series: Series
    numbers: Array
    """Each frame's number in the camera's own sequence."""
    lost: Array
    """(pixel, bin): the single values that were left out as outliers."""
    bad: Array
    """(pixel): the pixels that were."""
    highpass: bool = False
    """Whether the frames are filtered."""

    @classmethod
    def read(cls, frames: Cube, experiment: Experiment, numbers: Array | None = None) -> "Night":
        """From (time, y, x)."""
        numbers = np.arange(frames.shape[0]) if numbers is None else numbers
        span, screen = (int(numbers[0]), int(numbers[-1])), experiment.fit.outliers
        psf = check_frames_alone(experiment, span)
        angles = build_timeline(experiment, span).angles(Chunk(numbers, numbers, np.zeros(0)))
        angles = np.zeros(len(numbers)) if angles is None else angles
        series = bin_frames(frames, angles, complex(*star_pixel(experiment)), psf.fwhm, screen)
        values = series.values
        # Padding and dead pixels have no noise, and would get all the weight.
        still = np.fmax.reduce(values, axis=1) == np.fmin.reduce(values, axis=1)
        if still.sum() == np.isfinite(values).any(axis=1).sum():
            raise InputError("frames: they are all alike, and their noise is learnt from how they differ")
        if still.mean() < 0.5:
            values[still] = np.nan
        night = cls(
            experiment, psf, series, numbers, np.zeros(values.shape, bool), np.zeros(len(values), bool)
        )
        if not screen:
            return night._with_best_filter()
        residuals = np.where(np.isnan(values), np.nan, without_profile(values, series.pixels.ravel()))
        lost, bad = sharp_outliers(residuals.reshape(*series.pixels.shape, -1), psf.fwhm)
        return night.without(lost.reshape(values.shape) | bad.reshape(-1, 1))._with_best_filter()

    def without(self, outliers: Array) -> "Night":
        """With more of (pixel, bin) left out."""
        known = np.isfinite(self.series.values)
        bad = self.bad | (outliers.all(axis=1) & known.any(axis=1))
        series = replace(self.series, values=np.where(outliers, np.nan, self.series.values))
        return replace(self, series=series, bad=bad, lost=(self.lost | (outliers & known)) & ~bad[:, None])

    @cached_property
    def fitter(self) -> Fitter:
        """For sources in these frames."""
        keys = self.experiment.fit
        return Fitter(self.series, self.psf, self.highpass, keys.positive, keys.max_iterations)

    def _with_best_filter(self) -> "Night":
        """By the typical flux at places on a spiral, where nearly all of it is noise."""
        fwhm, nights = self.psf.fwhm, (self, replace(self, highpass=True))
        radius = np.linspace(2 * fwhm, max(0.6 * np.abs(self.series.pixels).max(), 2 * fwhm), _PLACES)
        places, noises = radius * np.exp(1j * GOLDEN_ANGLE * np.arange(_PLACES)), []
        for fitter in (night.fitter for night in nights):
            fit = fitter.fit(Sources.none())
            score, information = trial_sums(self.series, fitter.psf, fit.noise, fit.residuals, places)
            flux = np.abs(score) / np.maximum(information, 1e-300)
            noises.append(np.mean(np.log(flux.reshape(_RINGS, -1).mean(axis=1) + 1e-300)))
        return nights[bool(noises[1] < noises[0] + np.log(_GAIN))]

    @property
    def span(self) -> tuple[int, int]:
        """The first and the last frame's number."""
        return int(self.numbers[0]), int(self.numbers[-1])

    @property
    def star_flux(self) -> float:
        """In the frames' unit."""
        file, observed = self.experiment.psf, self.experiment.observed
        assert file is not None
        return file.scale * self.psf.total * ((observed and observed.gain) or 1)

    def in_pixels(self, positions: Array) -> Array:
        """(position, xy) in λ/D, as complex numbers in pixels."""
        return self.experiment.sampling * np.reshape(positions, (-1, 2)) @ np.array([1, 1j])

    def check_sharp(self, places: Array) -> None:
        """Refuse places, in pixels, so far out that a source there is smeared within a bin of frames."""
        reach = np.abs(self.series.pixels).max() * _SMEARED * self.psf.fwhm / max(self.series.smear, 1e-9)
        if np.abs(places).max(initial=0) > reach:
            raise InputError(
                f"rotation: the frames are averaged in {len(self.series.angles)} bins, within which a source "
                f"beyond {reach / self.experiment.sampling:.1f} λ/D moves so far that it seems fainter; "
                "lower scan.outer, or fit fewer frames at a time"
            )

    def known_sources(self) -> Sources:
        """Those that the experiment names."""
        positions = self.in_pixels(np.array(self.experiment.fitted_positions))
        self.check_sharp(positions)
        unseen = ~self.fitter.crossed(positions).any(axis=0)
        if unseen.any():
            x, y = self.experiment.fitted_positions[int(unseen.argmax())]
            raise InputError(
                f"fit_sources: ({x:g}, {y:g}) falls on no usable pixel; give positions in λ/D from the star"
            )
        return Sources(
            positions, np.zeros(len(positions)), np.full(len(positions), self.experiment.fit.positions)
        )
