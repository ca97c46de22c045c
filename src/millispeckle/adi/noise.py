"""The starlight and the noise in each pixel, as a Gaussian process in time that is learnt from other pixels.

Less the frames' radial profile, the series of pixel p has the covariance s_p² U diag(v) Uᵀ. The columns of U
are time series that the pixels at one separation share, of which the first is nearly a constant. So each
pixel has a free term for each, under a prior of variance v, and weighting by the inverse covariance
eliminates them all.

U comes from pixels that lie apart from those that it serves, so it fits neither their noise nor a source in
them. v is then the variance that those pixels have along it, pooled over their ring: a cross-validated
shrinkage of the eigenvalues.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.errors import InputError

_SECTORS = 8
_TEACHERS = 6  # pixels for each bin, at least, from which U is learnt
_BAND = 1.5  # FWHM in separation, within which all pixels teach
_GUARD = 1.0
_POOLED = 8  # bins' worth of weight that the ring has in a pixel's own scale
_FLOOR = 1e-10  # of the largest variance, for frames without noise
_SMOOTHING = 0.2


@dataclass(frozen=True)
class Sector:
    """Pixels that share a covariance, and those that it is learnt from."""

    pixels: Array
    teachers: Array


@dataclass(frozen=True)
class Patch:
    """Those pixels, with their covariance."""

    pixels: Array
    modes: Array
    """(bin, mode): U."""
    variances: Array
    """(mode): v, falling."""

    @property
    def root(self) -> Array:
        """(bin, mode): U / √v, a root of the inverse covariance."""
        return self.modes / np.sqrt(self.variances)

    @property
    def white_share(self) -> Array:
        """(mode): the share of its variance that is white noise, whose level is the median of v."""
        return np.minimum(np.median(self.variances) / self.variances, 1)


def ring_sectors(pixels: Array, live: Array, bins: int, fwhm: float) -> list[list[Sector]]:
    """Rings one FWHM wide, each cut into sectors. `pixels` are complex positions, and `live` marks some."""
    places = np.flatnonzero(live)
    radius, points = np.abs(pixels[places]), np.column_stack([pixels[places].real, pixels[places].imag])
    sector = np.floor(np.angle(pixels[places]) / (2 * np.pi) * _SECTORS) % _SECTORS
    # The middle and the corners are too small to be rings of their own.
    fewest = min(len(places), int(4 * np.pi * fwhm**2))
    inner, outer = np.floor(np.sort(radius)[[fewest - 1, -fewest]] / fwhm - [0.5, 0])
    ring = np.clip(np.floor(radius / fwhm), inner, outer)
    rings = []
    for number in np.unique(ring):
        inside, sectors = ring == number, []
        offset = np.abs(radius - np.median(radius[inside])) / fwhm
        nearest = np.argsort(offset, kind="stable")
        count = max(_TEACHERS * bins, int(np.sum(offset < _BAND)))
        nearest = nearest[: 3 * count]
        for own in (inside & (sector == one) for one in np.unique(sector[inside])):
            apart = scipy.spatial.KDTree(points[own]).query(
                points[nearest], distance_upper_bound=_GUARD * fwhm
            )[0]
            sectors.append(Sector(places[own], places[nearest[np.isinf(apart)][:count]]))
        rings.append(sectors)
    if any(not len(one.teachers) for sectors in rings for one in sectors):
        raise InputError(
            f"camera.pixels: {len(places)} usable pixels are too few to learn the noise from, for a PSF "
            f"{fwhm:.1f} pixels wide; give larger frames"
        )
    return rings


@dataclass(frozen=True)
class Noise:
    """The covariance of every pixel."""

    patches: list[Patch]
    scales: Array
    """(pixel): s."""
    gaps: Array
    """(pixel, bin): where there is no value."""

    def whiten(self, patch: Patch, series: Array, pixels: Array) -> Array:
        """(row, mode) of unit variance, from (row, bin) in some of the patch's pixels, in rising order.

        A gap has a free term of its own, which is projected out.
        """
        root = patch.root.astype(series.dtype)
        white = series @ root / self.scales[pixels, None].astype(series.dtype)
        for pixel in patch.pixels[self.gaps[patch.pixels].any(axis=1)]:
            rows = white[slice(*np.searchsorted(pixels, [pixel, pixel + 1]))]
            if len(rows):
                free = np.linalg.qr(root[self.gaps[pixel]].T)[0]
                rows -= rows @ free @ free.T
        return white

    def weigh(self, patch: Patch, series: Array, pixels: Array) -> Array:
        """The inverse covariance times (row, bin), as for `whiten`."""
        white = self.whiten(patch, series, pixels)
        return white @ patch.root.T / self.scales[pixels, None]

    def filtered(self, series: Array) -> Array:
        """(pixel, bin) less the fitted terms of each pixel: what is left to the white noise."""
        left = np.zeros_like(series)
        for patch in self.patches:
            own = patch.pixels
            shares = patch.white_share * np.sqrt(patch.variances)
            left[own] = self.whiten(patch, series[own], own) * shares @ patch.modes.T * self.scales[own, None]
        return left


def without_profile(values: Array, pixels: Array, noise: Noise | None = None) -> Array:
    """(pixel, bin) less each bin's mean at that separation, and 0 in the gaps.

    The mean is weighted as the fit is. Bright speckles are noisy, so a plain one leaves every flux too low.
    """
    known, radius = np.isfinite(values), np.abs(pixels)
    live = known.sum(axis=1) > 0
    weights = noise.scales[live] ** -2 if noise else np.ones(live.sum())
    level = np.sum(values, axis=1, where=known) / np.maximum(known.sum(axis=1), 1)
    ring, out = np.unique(np.rint(radius[live]), return_inverse=True)[1], np.zeros_like(values)

    def mean(quantity: Array, seen: Array) -> Array:
        total, weight = (np.bincount(ring, weights * np.where(seen, one, 0)[live]) for one in (quantity, 1))
        return total / np.where(weight > 0, weight, 1)

    # The changes are averaged apart from the static light, so that a gap moves no ring's mean.
    middles, static = mean(radius, live), mean(level, live)
    for index, (column, seen) in enumerate(zip(values.T, known.T, strict=True)):
        profile = np.interp(radius, middles, static + mean(column - level, seen))
        out[:, index] = np.where(seen, column - profile, 0)
    return out


def learn_noise(
    residuals: Array, gaps: Array, rings: list[list[Sector]], width: int, fwhm: float, last: Noise | None
) -> Noise:
    """From (pixel, bin) without sources or profile, in frames `width` pixels wide.

    The `last` such result, where there is one, gives each gap its expected value and each pixel its scale.
    """
    counts = np.sum(~gaps, axis=1)
    filled = np.where(gaps, (residuals.sum(axis=1) / np.maximum(counts, 1))[:, None], residuals)
    scales = filled.std(axis=1)
    for ring in rings:
        own = np.concatenate([sector.pixels for sector in ring])
        scales[own] = np.hypot(scales[own], np.median(scales[own]))
    scales = np.maximum(scales, np.sqrt(_FLOOR) * (np.abs(filled).max() or 1))
    for patch in last.patches if last else ():
        assert last is not None
        own = patch.pixels
        white = last.whiten(patch, residuals[own], own) * last.scales[own, None]
        filled[own] = white * np.sqrt(patch.variances) @ patch.modes.T
        squares = np.sum(white**2, axis=1) / scales[own] ** 2
        usual = max(np.median(squares / counts[own]), _FLOOR)
        scales[own] *= np.sqrt((squares / usual + _POOLED) / (counts[own] + _POOLED))
    unit = filled / scales[:, None]
    smooth = scipy.ndimage.gaussian_filter(
        unit.reshape(-1, width, unit.shape[1]), _SMOOTHING * fwhm, axes=(0, 1)
    )
    patches = [patch for ring in rings for patch in _learn_ring(ring, unit, smooth.reshape(unit.shape))]
    return Noise(patches, scales, gaps)


def _learn_ring(ring: list[Sector], unit: Array, smooth: Array) -> list[Patch]:
    """The noise that matters is that on the scale of a source, so the covariance's shape is `smooth`'s."""
    modes = [
        np.linalg.eigh(rows.T @ rows)[1][:, ::-1].copy() for rows in (smooth[one.teachers] for one in ring)
    ]

    def squares(series: Array) -> Array:
        return np.concatenate([series[one.pixels] @ own for one, own in zip(ring, modes, strict=True)]) ** 2

    variances = scipy.optimize.isotonic_regression(squares(smooth).mean(axis=0), increasing=False).x
    variances = np.maximum(variances, _FLOOR * max(variances[0], 1))
    variances *= max(np.median(np.mean(squares(unit) / variances, axis=1)), _FLOOR)
    return [Patch(one.pixels, own, variances) for one, own in zip(ring, modes, strict=True)]
