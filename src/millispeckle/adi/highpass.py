"""A high-pass filter for frames and PSF alike: an image less its Gaussian blur.

A halo that comes and goes ties far pixels together, which weights for each pixel cannot know of. The filter
takes it off, at the price of part of a source's light, so it is used only where the frames gain by it.
"""

import copy

import numpy as np
import scipy

from millispeckle.adi.psf import FINE, Psf
from millispeckle.arrays import Array

_BLUR = 0.5  # FWHM: the Gaussian's σ


def filtered_frames(values: Array, gaps: Array, width: int, fwhm: float) -> Array:
    """(pixel, bin) of frames `width` pixels wide, with NaN in the gaps. A gap counts as its pixel's mean."""

    def blurred(series: Array) -> Array:
        images = series.reshape(-1, width, series.shape[1])
        return scipy.ndimage.gaussian_filter(images, _BLUR * fwhm, mode="constant", axes=(0, 1)).reshape(
            series.shape
        )

    counts = np.sum(~gaps, axis=1, keepdims=True)
    level = np.sum(values, axis=1, where=~gaps, keepdims=True) / np.maximum(counts, 1)
    weight = np.maximum(blurred(1.0 * (counts > 0)), 1e-300)
    return np.where(gaps, np.nan, values - blurred(np.where(gaps, level, values)) / weight)


def filtered_psf(psf: Psf) -> Psf:
    """A source's image in such frames."""
    result = copy.copy(psf)
    table = psf.table - scipy.ndimage.gaussian_filter(psf.table, _BLUR * psf.fwhm * FINE, mode="constant")
    result.table = np.pad(table[2:-2, 2:-2], 2)
    return result
