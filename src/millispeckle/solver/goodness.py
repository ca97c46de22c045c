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
    too_large: bool
    too_small: bool
    peak: tuple[float, float] = (0.0, 0.0)
    """Where, in λ/D, the residuals look most like a point source."""
    spots: Array | None = None
    """(y, x): how much they look like one at each pixel's place on the sky, in σ."""
    leftover: float = 0.0
    """The peak's significance, where chance cannot explain it."""
    strain: float = 0.0
    """Likewise that of another geometry, where a learnt halo may have taken up the misfit."""
    wrong_scale: bool = False
    """Whether the fluxes rest on a star's flux that the frames belie."""

    @property
    def misfit(self) -> bool:
        """Whether the residuals hold more than noise."""
        return self.too_large or self.leftover > 0 or self.strain > 0

    @property
    def good(self) -> bool:
        """Whether they are just what the model expects."""
        return not (self.misfit or self.too_small or self.wrong_scale)

    @property
    def complaint(self) -> str:
        """What is wrong with a fit that is not good."""
        chi2 = f"reduced χ² {self.chi2:.3g}"
        if self.wrong_scale:
            return "every flux is off by one factor, though the contrasts hold"
        if not self.misfit:
            return f"the frames are less noisy than the model expects ({chi2}), so the error bars are off"
        numbers = f"{chi2}, and {self.residual_chi2:.3g} on the residual image; both should be near 1"
        if self.strain and not self.too_large:
            numbers = f"another geometry fits better by {self.strain:.0f}σ"
        elif not self.too_large:
            numbers = f"the residuals hold a spot of {self.leftover:.0f}σ"
        return (
            f"the model does not describe the data ({numbers}), so the estimates may be biased beyond their "
            "error bars"
        )


def goodness(sums: Sums, rough: bool = False) -> Goodness:
    """Judge the sums of a full pass at the solution.

    `rough` is for a variance that is known only roughly: under a learnt halo, or beside pixels' own terms.
    """
    correlated = sums.groups.ndim > 0
    used = sums.residual_frames > 0
    snr = sums.residual / np.sqrt(np.where(used, sums.residual_variance, 1))
    expected = max(float(sums.chi2_mean), 1.0)
    chi2, image = max(float(sums.chi2), 0) / expected, float(np.mean(snr[used] ** 2))
    allowed = _SIGMAS * np.sqrt(sums.chi2_variance) / expected + (
        max(_SPECKLE_MARGIN * (correlated + rough), _NOISE_MARGIN)
    )
    spread = np.sqrt(2 / used.sum())
    image_limit = (1 + _SIGMAS * spread * (1 + 2 * spread)) * (_SPECKLE_FRAMES if correlated else 1)
    misfit, quiet = not (chi2 <= 1 + allowed and image <= image_limit), bool(_NOISE_FREE < chi2 < 1 - allowed)
    return Goodness(chi2, image, sums.residual / np.where(used, sums.residual_frames, 1), snr, misfit, quiet)
