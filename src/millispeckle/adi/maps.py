"""The generalised least-squares flux of a trial source at each position.

With h_p the source's series in pixel p, r_p the residuals and W_p their inverse covariance, the score is
Σ h_pᵀ W_p r_p and the information Σ h_pᵀ W_p h_p. The sums run over the pixels that its core crosses.
"""

import numpy as np

from millispeckle.adi.noise import Noise
from millispeckle.adi.psf import FINE, Psf
from millispeckle.adi.series import Series
from millispeckle.arrays import Array

CORE = 1.2
"""FWHM from a source's track, within which pixels count. An Airy pattern has 99% of its information there."""

_AT_ONCE = 2**20  # values of trial images


def crossed(pixels: Array, positions: Array, angles: Array, reach: float) -> Array:
    """(pixel, position): whether the source comes within `reach` of the pixel as the field turns."""
    turns = np.sort(angles % (2 * np.pi))
    turns = np.r_[turns[-1] - 2 * np.pi, turns, turns[0] + 2 * np.pi]
    needed = np.subtract.outer(np.angle(pixels), np.angle(positions)) % (2 * np.pi)
    after = np.searchsorted(turns, needed).clip(1, len(turns) - 1)
    miss = np.minimum(turns[after] - needed, needed - turns[after - 1])
    own, other = np.abs(pixels)[:, None], np.abs(positions)
    return own**2 + other**2 - 2 * own * other * np.cos(miss) < reach**2


def trial_sums(series: Series, psf: Psf, noise: Noise, residuals: Array, positions: Array) -> Array:
    """(2, position): the score and the information. Trial images are placed to 1/16 of a pixel."""
    pixels, reach, radius = series.pixels.ravel(), CORE * psf.fwhm, np.abs(positions)
    # The table is padded along x until no offset wraps round, so that one subtraction gives each index.
    pad = FINE * int(2 * np.abs(pixels).max() + reach + 1)
    table = np.pad(psf.table.astype(np.float32), ((0, 0), (pad, pad)))

    def index(places: Array) -> Array:
        return (np.rint(FINE * places.imag) * table.shape[1] + np.rint(FINE * places.real)).astype(np.intp)

    own, tracks = index(pixels - pixels[0]) + table.size // 2, index(series.track(positions) - pixels[0])
    sums = np.zeros((2, len(positions)))
    for patch in noise.patches:
        places = pixels[patch.pixels]
        near = np.flatnonzero(
            (radius > np.abs(places).min() - reach) & (radius < np.abs(places).max() + reach)
        )
        rows, columns = np.nonzero(crossed(places, positions[near], series.angles, reach))
        data = noise.whiten(patch, residuals[patch.pixels], patch.pixels).astype(np.float32)
        for part in np.array_split(np.arange(len(rows)), 1 + len(rows) * tracks.shape[1] // _AT_ONCE):
            pixel, position = patch.pixels[rows[part]], near[columns[part]]
            images = table.take(own[pixel, None] - tracks[position], mode="clip")
            white = noise.whiten(patch, images, pixel)
            for total, other in zip(sums, (data[rows[part]], white), strict=True):
                total += np.bincount(position, np.einsum("rm,rm->r", white, other), len(positions))
    return sums
