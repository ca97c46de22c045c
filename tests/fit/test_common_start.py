"""The realizations of a linear estimator share their start."""

import numpy as np
import pytest

import millispeckle as ms
from millispeckle.fit.common_start import common_start
from millispeckle.fit.fitter import Fitter
from millispeckle.recording import Recording
from millispeckle.wavefronts.synthetic import aeos_screens

EXPERIMENT = ms.Experiment.from_dict(
    {
        "pupil": {"pixels": 24},
        "camera": {"sampling": 2, "pixels": 13},
        "aberration": {"modes": [{"zernike": {"first": 5, "last": 7}}], "truth": [0.05, -0.03, 0.02]},
        "sources": [{"x": 0, "y": -2, "flux": 50}],
        "physics": "paper",
    }
)


@pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")
@pytest.mark.parametrize("other_flux", [50, 300])
def test_the_fit_ends_where_a_cold_one_does_even_from_another_sky(other_flux):
    phase = aeos_screens(1200, 24, 0)
    frames = ms.add_noise(ms.simulate(phase, EXPERIMENT), EXPERIMENT, seed=0).values
    expected = ms.simulate(phase, EXPERIMENT.replace(sources=[{"x": 0, "y": -2, "flux": other_flux}])).values
    fitter = Fitter(EXPERIMENT, "linear", Recording(phase, frames))
    start = common_start(fitter, expected)
    assert start.theta[0] == pytest.approx(other_flux, rel=0.02)
    cold, warm = fitter.fit(), fitter.fit(start)
    assert warm["converged"]
    assert (abs(warm["estimate"] - cold["estimate"]) < 0.05 * cold["sigma"]).all()
    np.testing.assert_allclose(warm["sigma"], cold["sigma"], rtol=0.01)


@pytest.mark.parametrize("estimator", ["quadratic", "exact"])
def test_an_estimator_that_could_go_astray_starts_cold(estimator):
    phase = aeos_screens(20, 24, 0)
    expected = ms.simulate(phase, EXPERIMENT).values
    assert common_start(Fitter(EXPERIMENT, estimator, Recording(phase, expected)), expected) is None
