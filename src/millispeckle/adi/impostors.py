"""Peaks that are outliers: their light lies in one moment or in one pixel, where a source's lies in all."""

import numpy as np

from millispeckle.adi.sources import Fit, Fitter
from millispeckle.arrays import Array

_LEFT = 0.5  # of a peak's signal-to-noise, below which it falls once its outlier has a free term


def impostor(fitter: Fitter, fit: Fit, position: complex) -> Array | None:
    """(pixel, bin): the values that make the residuals' peak at this position, if they are an outlier.

    With a further term of score b, information f and cross term c, the source's score s and information I
    become s - bc/f and I - c²/f.
    """
    series, noise, used = fitter.series, fit.noise, fitter.crossed(np.array([position]))[:, 0]
    image = fitter.psf(series.pixels.ravel()[used, None] - series.track(np.array(position)))
    weighted_residuals, crosses, diagonal = np.zeros((3, *image.shape))
    places = np.cumsum(used) - 1
    for patch in noise.patches:
        if len(own := patch.pixels[used[patch.pixels]]):
            weighted_residuals[places[own]] = noise.weigh(patch, fit.residuals[own], own)
            crosses[places[own]] = noise.weigh(patch, image[places[own]], own)
            diagonal[places[own]] = patch.modes**2 @ (1 / patch.variances) / noise.scales[own, None] ** 2
    score, information = np.sum(image * weighted_residuals), np.sum(image * crosses)
    for axis in (1, 0):
        b, c = (np.sum(image * values, axis=axis) for values in (weighted_residuals, crosses))
        f = np.maximum(c if axis else np.sum(image**2 * diagonal, axis=0), 1e-300)
        # A term that holds most of the source's information cannot be told from it.
        told = c**2 / f < information / 2
        left = np.where(
            told, (score - b * c / f) / np.sqrt(np.maximum(information - c**2 / f, 1e-300)), np.inf
        )
        if left.min() < _LEFT * score / np.sqrt(information):
            outlier, worst = np.zeros(series.values.shape, bool), int(left.argmin())
            if axis:
                outlier[np.flatnonzero(used)[worst]] = True
            else:
                outlier[used, worst] = image[:, worst] > 0.05 * image[:, worst].max()
            return outlier
    return None
