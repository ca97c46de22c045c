"""What no source can be: a ruined frame, or light that is sharper than the PSF."""

import numpy as np
import scipy

from millispeckle.arrays import Array

_RUINED = 10  # times the usual square of a frame's distance from the others
_SIGMAS = 7
_MAD = 1.4826
_NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]])


def ruined_frames(frames: Array) -> Array:
    """Which of (frame, pixel) lie far from their median in a quarter of the pixels, as with an open loop."""
    known = np.isfinite(frames)
    live, ruined = known.any(axis=1), np.zeros(len(frames), bool)
    if live.sum() >= 3:
        frames, known = (values[live][:, known.any(axis=0)] for values in (frames, known))
        filled = np.where(known, frames, frames.mean(axis=0, where=known))
        distance = np.quantile(known * (filled - np.median(filled, axis=0)) ** 2, 0.75, axis=1)
        ruined[live] = (distance > _RUINED * np.median(distance)) & (np.median(distance) > 0)
    return ruined


def sharp_outliers(residuals: Array, fwhm: float) -> tuple[Array, Array]:
    """In (y, x, bin) without the radial profile: which values are outliers, and which pixels are bad."""
    # A pixel without values stands for its nearest neighbour, so that an edge of the data is no step.
    dead = np.isnan(residuals).all(axis=-1)
    residuals = residuals[
        tuple(scipy.ndimage.distance_transform_edt(dead, return_distances=False, return_indices=True))
    ]
    level = np.nanmedian(residuals, axis=-1)
    changes = np.nan_to_num(residuals - level[..., None])
    noise = scipy.ndimage.median_filter(changes.std(axis=-1), 5)
    relief = level - scipy.ndimage.median_filter(level, 5, mode="nearest")
    roughness = np.maximum(
        _MAD * scipy.ndimage.median_filter(np.abs(relief), 7), noise / np.sqrt(changes.shape[-1])
    )
    values = np.stack([_sharp(image, noise, fwhm) for image in np.moveaxis(changes, -1, 0)], axis=-1)
    return values, _sharp(relief, roughness, fwhm)


def _sharp(image: Array, noise: Array, fwhm: float) -> Array:
    """Twice as high above its third brightest neighbour as a source's peak is. A track has only two."""
    high = (np.abs(image) > _SIGMAS * noise) & (noise > 0)
    if not high.any():
        return high
    third = scipy.ndimage.rank_filter(np.abs(image), -3, footprint=_NEIGHBOURS, mode="mirror")
    return high & (np.abs(image) * 2 ** (-4 / fwhm**2) > 2 * third)
