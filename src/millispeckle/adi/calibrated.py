"""A fit with the map of what it leaves, and error bars that the map's own scatter has scaled."""

from functools import cached_property

import numpy as np

from millispeckle.adi.maps import trial_sums
from millispeckle.adi.night import Night
from millispeckle.adi.sources import Sources
from millispeckle.adi.throughput import throughput
from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.search.threshold import threshold
from millispeckle.solver.rings import RingNoise, noise_beside_sources

_MAD = 1.4826
# A ring's degrees of freedom count only neighbours as alike. Here side lobes tie places along the ring too,
# and a fit moves its source to the top of a peak. Without this factor, false alarms are twice as many.
_TIED = 2


class Calibrated:
    """Arrays over positions follow the grid's, and are NaN where a source would cross no usable pixel."""

    def __init__(self, night: Night, grid: SkyGrid, start: Sources) -> None:
        self.night, self.grid, self.fit = night, grid, night.fitter.fit(start)
        self.places = night.in_pixels(grid.positions)
        score, information = self._sums(self.fit.residuals, self.places)
        if not information.any():
            raise InputError("scan: no position falls on a usable pixel; check inner, outer and camera.star")
        self.formal = np.where(information > 0, information, np.nan) ** -0.5
        """The flux's σ for independent pixels."""
        self._throughput = throughput(night.fitter, self.fit, self.places, self.formal)
        self.residual_flux = score * self.formal**2 / self._kept(self.places)
        self._z = score * self.formal

    def _sums(self, residuals: Array, places: Array) -> Array:
        return trial_sums(self.night.series, self.night.fitter.psf, self.fit.noise, residuals, places)

    def _kept(self, places: Array) -> Array:
        return np.interp(np.abs(places), *self._throughput)

    def _in_widths(self, places: Array) -> Array:
        """(position, xy) in the PSF's own width, which is what λ/D stands for in a ring's noise."""
        return np.column_stack([places.real, places.imag]) / self.night.psf.fwhm

    def near(self, places: Array, widths: float) -> Array:
        """(position, place): whether it lies within so many FWHM."""
        return np.abs(self.places[:, None] - places) <= widths * self.night.psf.fwhm

    @cached_property
    def rings(self) -> RingNoise:
        """Of the residuals' map, away from the sources."""
        sources = self._in_widths(self.fit.sources.positions)
        return noise_beside_sources(self._in_widths(self.places), self._z, sources)

    def scatter(self, places: Array) -> Array:
        """The factor on a formal error bar."""
        return self.rings.scatter_at(self._in_widths(places)) / self._kept(places)

    @cached_property
    def sigma(self) -> Array:
        """Of the flux."""
        return self.formal * self.scatter(self.places)

    @cached_property
    def covariance(self) -> Array:
        """Of the fit's unknowns."""
        scatter = self.scatter(self.fit.sources.positions)
        factors = np.r_[scatter, np.repeat(scatter[self.fit.sources.free], 2)]
        return self.fit.covariance * np.outer(factors, factors)

    @cached_property
    def cores(self) -> Array:
        """(position, source): where the map shows each fitted source."""
        sources = self.fit.sources
        step = self.grid.step * self.night.experiment.sampling / self.night.psf.fwhm
        near = self.near(sources.positions, max(1, step))
        distance = np.abs(self.places[:, None] - sources.positions)
        return near & (distance == distance.min(axis=1, keepdims=True, initial=np.inf))

    @cached_property
    def flux(self) -> Array:
        """`residual_flux`, with each source's light put back around it."""
        flux, sources = self.residual_flux.copy(), self.fit.sources
        for index, core in enumerate(self.cores.T):
            light = self.night.fitter.light(sources.only(np.array([index])))
            flux[core] += self._sums(light, self.places[core])[0] * self.formal[core] ** 2
        return flux

    @cached_property
    def prominence(self) -> Array:
        """The residuals' signal-to-noise by the median of each ring, which unfitted sources hardly raise."""
        radius, known = np.abs(self.places) / self.night.psf.fwhm, np.isfinite(self._z)
        middles = np.unique(np.rint(radius[known]))
        typical = [np.median(np.abs(self._z[known & (np.abs(radius - one) <= 1)])) for one in middles]
        return self._z / np.maximum(_MAD * np.interp(radius, middles, typical), 1e-30)

    def threshold(self, false_alarm: float, measured: bool = True) -> float:
        """With the penalty for the few places from which a ring's noise is `measured`."""
        image = self.grid.image(self.residual_flux / self.sigma)
        steps = np.concatenate([np.diff(image, axis=axis).ravel() for axis in (0, 1)])
        steps = steps[np.isfinite(steps)]
        correlation = 1 - np.mean(steps**2) / 2 if len(steps) else 0
        freedom = self.rings.freedom_at(self._in_widths(self.places[np.isfinite(self.formal)])) / _TIED
        return threshold(
            false_alarm, np.isfinite(image), correlation, freedom=freedom if measured else np.inf
        )
