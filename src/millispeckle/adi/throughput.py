"""How much of a faint source a map keeps.

A source that is not fitted gets into the radial profile and the learnt covariance, which take about a tenth
of it. They take as much of the noise, which a fit then puts back. So a map's fluxes and all error bars are
divided by the throughput: the response to probes with the noise learnt again, over that with it held.
"""

import numpy as np

from millispeckle.adi.maps import trial_sums
from millispeckle.adi.sources import Fit, Fitter, Sources
from millispeckle.arrays import Array

_APART = 1.25  # FWHM in separation between probes, so that no two share a ring
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_SIGMAS = 2  # formal ones, which is about the true noise
_LEAST = 0.3


def throughput(fitter: Fitter, fit: Fit, places: Array, formal: Array) -> tuple[Array, Array]:
    """Separations in pixels, and the throughput there. Probes lie on some `places`, of σ `formal`."""
    known = np.flatnonzero(np.isfinite(formal))
    radius, step = np.abs(places[known]), _APART * fitter.psf.fwhm
    wanted = np.arange(radius.min(), radius.max() + 1e-9, step)
    wanted = wanted * np.exp(1j * GOLDEN_ANGLE * np.arange(len(wanted)))
    chosen = known[np.abs(places[known, None] - wanted).argmin(axis=0)]
    chosen = chosen[np.argsort(np.abs(places[chosen]))]
    probes = Sources(places[chosen], _SIGMAS * formal[chosen], np.zeros(len(chosen), bool))
    light = fitter.light(probes)
    change, fluxes = fitter.prepared(fitter.light(probes, filtered=False), fit.noise), []
    for residuals in (fit.residuals + change, fit.residuals - change):
        noise = fitter.learn(residuals, fit.noise)
        fluxes.append(np.divide(*trial_sums(fitter.series, fitter.psf, noise, residuals, probes.positions)))
    held = np.divide(*trial_sums(fitter.series, fitter.psf, fit.noise, light, probes.positions))
    kept = np.pad(((fluxes[0] - fluxes[1]) / (2 * held)).clip(_LEAST, 1), 1, mode="edge")
    return np.abs(probes.positions), np.convolve(kept, [0.25, 0.5, 0.25], "valid")
