"""Set-ups that many tests share."""

from functools import cache

import numpy as np
import pytest

import millispeckle as ms
from millispeckle.wavefronts.synthetic import aeos_screens

PAPER_TRUTH = [0.02, -0.03, 0.015, 0.025, -0.02, 0.01, -0.015, 0.03, -0.025, 0.02, 0.05]
PAPER = {
    "aberration": {
        "modes": [{"zernike": {"first": 41, "last": 50}}, {"sinusoid": {"x": 0, "y": -3.125}}],
        "truth": PAPER_TRUTH,
    },
    "sources": [{"x": 0, "y": -3.125, "flux": 1}],
}
MODES = [{"zernike": {"first": 7, "last": 9}}, {"sinusoid": {"x": 1.5, "y": -2}}]
TRUTH = [0.03, -0.02, 0.04, 0.05]
FLUX = 20
SMALL = {
    "pupil": {"pixels": 32},
    "camera": {"sampling": 2.0, "pixels": 15},
    "aberration": {"modes": MODES, "truth": TRUTH},
    "sources": [{"x": 1.5, "y": -2, "flux": FLUX}],
}


def slow(*values):
    """A case that only `make test-all` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def paper(**changes):
    return ms.Experiment.from_dict(PAPER | changes)


def small(**changes):
    """A quick experiment. Changes to `camera`, `pupil` and `aberration` merge into its own."""
    merged = {key: SMALL[key] | changes.pop(key, {}) for key in ("pupil", "camera", "aberration")}
    return ms.Experiment.from_dict(SMALL | merged | changes)


@cache
def screens(frames, pixels=32):
    phase = aeos_screens(frames, pixels, 7)
    phase.flags.writeable = False
    return phase


def observe(experiment, phase, seed=0):
    return ms.add_noise(ms.simulate(phase, experiment), experiment, seed)


def deviations(fit, truth):
    """Errors of flux and coefficients, in units of their error bars."""
    found, sigma = (np.r_[fit[a].values.ravel(), fit[b].values.ravel()] for a, b in _PAIRS)
    return (found - truth) / sigma


_PAIRS = (("flux", "coefficients"), ("flux_sigma", "coefficient_sigma"))


def assert_standard_normal(scores, level=1e-4):
    """Each column of (realization, parameter) has mean 0 and variance 1, within sampling error."""
    from scipy import stats

    scores = np.asarray(scores)
    count, tail = len(scores), level / (2 * scores[0].size)
    assert np.abs(scores.mean(axis=0)).max() < stats.norm.isf(tail) / np.sqrt(count)
    variance = scores.var(axis=0, ddof=1) * (count - 1)
    assert stats.chi2.ppf(tail, count - 1) < variance.min()
    assert variance.max() < stats.chi2.isf(tail, count - 1)
