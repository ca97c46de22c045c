"""Point sources, fitted together with the noise that they are seen against.

For given weights W, the sources minimise Σ_p (d_p - m_p)ᵀ W_p (d_p - m_p) over the pixels that their cores
cross. W and the radial profile are then learnt again from d - m, until the sources stay put. So a source that
is added to the frames changes neither, and comes back whole.
"""

from dataclasses import dataclass

import numpy as np

from millispeckle.adi.highpass import filtered_frames, filtered_psf
from millispeckle.adi.maps import CORE, crossed
from millispeckle.adi.noise import Noise, learn_noise, ring_sectors, without_profile
from millispeckle.adi.psf import Psf
from millispeckle.adi.series import Series
from millispeckle.arrays import Array
from millispeckle.solver.matrices import inverse
from millispeckle.solver.steps import Request, run, solve
from millispeckle.solver.sums import Sums
from millispeckle.solver.unknowns import Unknowns

_FIRST_ROUNDS = 3  # of learning the noise, for the scales, the profile and the gaps to agree
_SETTLED = 0.1  # σ by which the last round moves any unknown


@dataclass(frozen=True)
class Sources:
    """Positions are complex numbers x + iy, in pixels from the star at a field angle of 0."""

    positions: Array
    fluxes: Array
    free: Array
    """Whose positions are fitted."""

    @classmethod
    def none(cls) -> "Sources":
        """An empty sky."""
        return cls(np.zeros(0, complex), np.zeros(0), np.zeros(0, bool))

    def __len__(self) -> int:
        return len(self.fluxes)

    def adding(self, position: complex, flux: float) -> "Sources":
        """With one more, whose position is free."""
        return Sources(np.r_[self.positions, position], np.r_[self.fluxes, flux], np.r_[self.free, True])

    def only(self, kept: Array) -> "Sources":
        """Some of them."""
        return Sources(self.positions[kept], self.fluxes[kept], self.free[kept])

    def at(self, theta: Array) -> "Sources":
        """With the values of a vector of unknowns: the fluxes, then x and y of each free one."""
        positions = self.positions.copy()
        positions[self.free] = theta[len(self) :].reshape(-1, 2) @ [1, 1j]
        return Sources(positions, theta[: len(self)], self.free)


@dataclass(frozen=True)
class Fit:
    """Its error bars are formal: they take the pixels for independent."""

    sources: Sources
    unknowns: Unknowns
    theta: Array
    covariance: Array
    white_share: Array
    """(source): the share of the flux's variance that comes from white noise."""
    noise: Noise
    residuals: Array
    """(pixel, bin), without the sources and the profile."""
    converged: bool
    rounds: int


class Fitter:
    """Fits sources to one sequence."""

    def __init__(
        self, series: Series, psf: Psf, highpass: bool, positive: bool = False, iterations: int = 60
    ) -> None:
        self.series, self._positive, self._iterations = series, positive, iterations
        self._highpass, self._unfiltered = highpass, psf
        self.psf = filtered_psf(psf) if highpass else psf
        """A source's image in `prepared` frames."""
        self._pixels, self._gaps = series.pixels.ravel(), np.isnan(series.values)
        self._live = np.count_nonzero(~self._gaps, axis=1) > 0
        self._rings = ring_sectors(self._pixels, self._live, len(series.angles), psf.fwhm)

    def prepared(self, values: Array, noise: Noise | None) -> Array:
        """(pixel, bin) after any filter, without the radial profile, and with 0 in the gaps."""
        values = np.where(self._gaps, np.nan, values)
        if self._highpass:
            flat = without_profile(values, self._pixels)
            values = filtered_frames(flat, self._gaps, self.series.pixels.shape[1], self.psf.fwhm)
        return without_profile(values, self._pixels, noise)

    def light(self, sources: Sources, filtered: bool = True) -> Array:
        """(pixel, bin): m."""
        total, psf = np.zeros(self._gaps.shape), self.psf if filtered else self._unfiltered
        for flux, track in zip(sources.fluxes, self.series.track(sources.positions), strict=True):
            total += flux * psf(self._pixels[:, None] - track)
        return total

    def crossed(self, positions: Array) -> Array:
        """(pixel, source): the usable pixels that their cores cross."""
        near = crossed(self._pixels, positions, self.series.angles, CORE * self.psf.fwhm)
        return near & self._live[:, None]

    def fit(self, start: Sources) -> Fit:
        """From those sources."""
        unknowns, used = self._unknowns(start), self.crossed(start.positions).sum(axis=1) > 0
        theta, noise, rounds, converged = unknowns.start.copy(), None, 0, False
        theta[: len(start)] = start.fluxes
        while not converged and rounds < self._iterations:
            sources = start.at(theta)
            light = self.light(sources)
            left = self.series.values - (self.light(sources, False) if self._highpass else light)
            for _ in range(1 if noise else _FIRST_ROUNDS):
                residuals = self.prepared(left, noise)
                noise = self.learn(residuals, noise)
            assert noise is not None
            rounds += 1
            if not len(start):
                return Fit(start, unknowns, theta, np.zeros((0, 0)), np.zeros(0), noise, residuals, True, 1)
            problem = _Weighted(self, start, noise, used, residuals + light)
            solution = run(solve(unknowns, theta, None, self._iterations), problem.sums)
            covariance = inverse(solution.sums.fisher + solution.precision)
            moved, theta = np.abs(solution.theta - theta) / np.sqrt(np.diag(covariance)), solution.theta
            converged = solution.converged and bool(moved.max() < _SETTLED)
        assert noise is not None
        residuals = np.where(self._gaps, 0, residuals + light - self.light(start.at(theta)))
        share = problem.white_share(theta, covariance)
        return Fit(start.at(theta), unknowns, theta, covariance, share, noise, residuals, converged, rounds)

    def learn(self, residuals: Array, last: Noise | None) -> Noise:
        """One round of `learn_noise`."""
        return learn_noise(
            residuals, self._gaps, self._rings, self.series.pixels.shape[1], self.psf.fwhm, last
        )

    def _unknowns(self, start: Sources) -> Unknowns:
        unknowns, fwhm, free = Unknowns(), self.psf.fwhm, start.positions[start.free]
        brightest = 1e3 * np.nanmax(np.abs(self.series.values)) / self.psf.table.max()
        names = [[f"flux_{index}" for index in range(len(start))]]
        unknowns.add("flux", names, 0, brightest, 0 if self._positive else -np.inf)
        if len(free):
            names = [[f"x_{index}", f"y_{index}"] for index in np.flatnonzero(start.free)]
            unknowns.add("position", names, np.column_stack([free.real, free.imag]), fwhm, stride=fwhm / 2)
        return unknowns


class _Weighted:
    """The least-squares problem under one set of weights."""

    def __init__(self, fitter: Fitter, sources: Sources, noise: Noise, used: Array, data: Array) -> None:
        self._fitter, self._sources, self._noise = fitter, sources, noise
        patches = ((patch, patch.pixels[used[patch.pixels]]) for patch in noise.patches)
        self._patches = [(patch, own) for patch, own in patches if len(own)]
        self._rows = np.concatenate([own for _, own in self._patches])
        self._data = self._white(data[self._rows])

    def _white(self, series: Array) -> Array:
        parts = np.split(series, np.cumsum([len(own) for _, own in self._patches[:-1]], dtype=int))
        pairs = zip(self._patches, parts, strict=True)
        return np.concatenate([self._noise.whiten(patch, part, own) for (patch, own), part in pairs]).ravel()

    def _jacobian(self, theta: Array) -> Array:
        """(unknown, value), whitened."""
        series, psf, sources = self._fitter.series, self._fitter.psf, self._sources.at(theta)
        pixels = series.pixels.ravel()[self._rows, None]
        images, moves = list[Array](), list[Array]()
        for position, flux, free in zip(sources.positions, sources.fluxes, sources.free, strict=True):
            image, slope = psf.with_slope(pixels - series.track(position))
            on_sky = -flux * slope * np.exp(-1j * series.angles)
            images.append(image)
            if free:
                moves += [on_sky.real, on_sky.imag]
        return np.array([self._white(row) for row in images + moves])

    def sums(self, request: Request) -> Sums:
        jacobian, count = self._jacobian(request.theta), len(self._sources)
        residual = self._data - request.theta[:count] @ jacobian[:count]
        return Sums(
            objective=residual @ residual / 2,
            score=jacobian @ residual,
            values=np.array(residual.size),
            fisher=jacobian @ jacobian.T,
            residual=np.zeros((0, 0)),  # every pass is a full one
        )

    def white_share(self, theta: Array, covariance: Array) -> Array:
        influence = (covariance[: len(self._sources)] @ self._jacobian(theta)) ** 2
        shares = np.concatenate([np.tile(patch.white_share, len(own)) for patch, own in self._patches])
        return influence @ shares / np.maximum(influence.sum(axis=1), 1e-300)
