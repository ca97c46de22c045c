"""A fit in doubt says so."""

import numpy as np
import pytest
from support import FLUX, MODES, TRUTH, observe, paper, screens, small

import millispeckle as ms


def test_the_papers_estimator_on_real_optics_is_flagged(caplog):
    experiment, phase = paper(), screens(1000, 80)
    with pytest.warns(ms.FitWarning, match="does not describe the data"):
        fit = ms.estimate(observe(experiment, phase), phase, experiment, "quadratic")
    assert not fit.good_fit
    assert fit.warnings.item() in caplog.text


def test_a_missing_planet_shows_in_the_residual_image():
    phase = screens(100)
    frames = observe(small(sources=[{"x": -3, "y": 1, "flux": 200}]), phase)
    with pytest.warns(ms.FitWarning, match="does not describe"):
        residual = ms.estimate(frames, phase, small()).residual_snr
    assert residual.sel(camera_x=-3, camera_y=1) == residual.max() > 10


def test_a_wrong_gain_is_flagged_either_way():
    phase = screens(100)
    for gain, message in ((2, "does not describe"), (0.5, "less noisy")):
        with pytest.warns(ms.FitWarning, match=message):
            ms.estimate(gain * observe(small(), phase), phase, small(fit={"star_flux": True}))


def test_a_fit_that_runs_out_of_steps_says_so():
    phase = screens(400)
    with pytest.warns(ms.FitWarning, match="did not converge"):
        fit = ms.estimate(observe(small(), phase), phase, small(fit={"max_iterations": 1}))
    assert not fit.converged


@pytest.mark.parametrize(
    ("estimator", "physics"), [("linear", "paper"), ("quadratic", "paper"), ("exact", "exact")]
)
def test_piston_and_duplicates_are_named_and_harm_nothing(estimator, physics):
    phase = screens(100)
    frames = observe(small(physics=physics), phase)
    clean = ms.estimate(frames, phase, small(physics=physics), estimator)
    extra = [
        {"zernike": {"first": 1, "last": 1}},
        {"zernike": {"first": 7, "last": 7}},
        {"sinusoid": {"x": 0, "y": 0, "shape": "sin"}},
    ]
    experiment = small(aberration={"modes": MODES + extra, "truth": None})
    with pytest.warns(ms.FitWarning, match=r"determine a_0 \(Z7\), a_4 \(Z1\), a_5 \(Z7\), a_6 \(sin"):
        fit = ms.estimate(frames, phase, experiment, estimator)
    assert fit.flux.item() == pytest.approx(clean.flux.item(), abs=0.02 * clean.flux_sigma.item())
    assert fit.flux_sigma.item() == pytest.approx(clean.flux_sigma.item(), rel=0.01)
    np.testing.assert_allclose(fit.aberration, clean.aberration, atol=2e-5)
    assert (fit.coefficient_sigma[[0, 4, 5, 6]] > 0.5).all()
    np.testing.assert_allclose(fit.coefficient_sigma[1:4], clean.coefficient_sigma[1:], rtol=0.01)


def test_a_frequency_beyond_the_camera_is_named_and_has_a_wide_error_bar():
    phase = screens(100)
    experiment = small(
        aberration={"modes": [*MODES, {"sinusoid": {"x": 13, "y": 0}}], "truth": [*TRUTH, 0.02]}
    )
    with pytest.warns(ms.FitWarning, match=r"a_4 \(cos\(13, 0\)\)"):
        fit = ms.estimate(observe(experiment, phase), phase, experiment)
    assert fit.coefficient_sigma[4] > 3 * fit.coefficient_sigma[3]
    assert abs(fit.coefficients[4] - 0.02) < 4 * fit.coefficient_sigma[4]
    assert abs(fit.flux - FLUX) < 4 * fit.flux_sigma


def test_a_source_on_top_of_an_unblocked_star_of_unknown_flux_is_named():
    phase = screens(50)
    experiment = small(
        coronagraph="none", fit_sources=[{"x": 0, "y": 0}], sources=[], fit={"star_flux": True}
    )
    with pytest.warns(ms.FitWarning, match="cannot determine flux_0"):
        fit = ms.estimate(observe(experiment, phase), phase, experiment)
    assert fit.flux_sigma > 1e4
