"""Whether the model describes the data."""

from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array
from millispeckle.solver.sums import Sums

_SIGMAS = 6
# No real detector's noise is known better than this, nor is the speckle noise of a sensor's error.
_NOISE_MARGIN = 0.02
_SPECKLE_MARGIN = 0.15
_SPECKLE_FRAMES = 4
_NOISE_FREE = 1e-2


@dataclass(frozen=True)
class Goodness:
    """Two tests, each about 1 for a good fit: pixel by pixel, and on the residual image."""

    chi2: float
    residual_chi2: float
    residual: Array
    """(channel, pixel): the mean residual, in photons per frame."""
    residual_snr: Array
    complaint: str | None


def goodness(sums: Sums) -> Goodness:
    """Judge the sums of a full pass at the solution."""
    correlated = sums.groups.ndim > 0
    used = sums.residual_frames > 0
    snr = sums.residual / np.sqrt(np.where(used, sums.residual_variance, 1))
    expected = max(float(sums.chi2_mean), 1.0)
    chi2, image = max(float(sums.chi2), 0) / expected, float(np.mean(snr[used] ** 2))
    allowed = _SIGMAS * np.sqrt(sums.chi2_variance) / expected + (
        _SPECKLE_MARGIN if correlated else _NOISE_MARGIN
    )
    spread = np.sqrt(2 / used.sum())
    image_limit = (1 + _SIGMAS * spread * (1 + 2 * spread)) * (_SPECKLE_FRAMES if correlated else 1)
    complaint = None
    if not (chi2 <= 1 + allowed and image <= image_limit):
        complaint = (
            f"the model does not describe the data (reduced χ² {chi2:.3g}, and {image:.3g} on the "
            "residual image; both should be near 1), so the estimates may be biased beyond their error "
            "bars. Check the modes, the sources, the star's flux, the sensor's error and the frames' "
            "calibration and alignment"
        )
    elif _NOISE_FREE < chi2 < 1 - allowed:
        complaint = (
            f"the frames are less noisy than the model expects (reduced χ² {chi2:.3g}), so the error bars "
            "are off. Check the gain, the read noise and the sensor's error"
        )
    return Goodness(chi2, image, sums.residual / np.where(used, sums.residual_frames, 1), snr, complaint)
