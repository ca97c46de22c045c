"""Each estimator gives back the truth."""

import numpy as np
import pytest
from astropy.io import fits
from support import FLUX, MODES, PAPER_TRUTH, TRUTH, deviations, observe, paper, screens, small

import millispeckle as ms
from millispeckle.fit.truth import true_parameters
from millispeckle.instrument.aberration import build_basis
from millispeckle.optics.bases.zernike import zernike_modes
from millispeckle.optics.grid import annulus, pupil_grid

pytestmark = pytest.mark.filterwarnings("error::millispeckle.FitWarning")
OWN_PHYSICS = [("linear", "paper"), ("reduced", "paper"), ("quadratic", "paper"), ("exact", "exact")]


def assert_truth(fit, experiment, within=0.02):
    truth = true_parameters(experiment, fit.estimator)
    assert list(truth) == list(fit.parameter.values)
    assert np.abs((fit.estimate - list(truth.values())) / fit.sigma).max() < within


@pytest.mark.parametrize("weights", ["model", "truth"])
@pytest.mark.parametrize(("estimator", "physics"), OWN_PHYSICS)
def test_noise_free_frames_of_the_papers_set_up(estimator, physics, weights):
    experiment, phase = paper(physics=physics, weights=weights), screens(128, 80)
    fit = ms.estimate(ms.simulate(phase, experiment), phase, experiment, estimator)
    assert fit.covariance.shape[0] == {"linear": 133, "reduced": 78}.get(estimator, 12)
    assert fit.flux.item() == pytest.approx(1, abs=2e-3)
    np.testing.assert_allclose(fit.coefficients, PAPER_TRUTH, atol=1e-6)
    assert_truth(fit, experiment)


@pytest.mark.parametrize(("estimator", "physics"), OWN_PHYSICS)
def test_all_unknowns_at_once_with_complex_residuals_and_pupil(estimator, physics, tmp_path):
    x, y = pupil_grid(32)
    np.save(tmp_path / "pupil.npy", annulus(32) * (0.8 + 0.3 * x) * np.exp(1j * y**2))
    settings = {
        "physics": physics,
        "pupil": {"mask": tmp_path / "pupil.npy"},
        "aberration": {"truth_imag": [0.01, 0, -0.02, 0.03], "complex": True},
        "sources": [{"x": 1.5, "y": -2, "flux": 20}, {"x": -2, "y": 0.4, "flux": 300}],
    }
    phase = screens(200) + 0.1j * screens(200)[::-1]
    frames = ms.simulate(phase, small(camera={"background": 2}, **settings))
    guess = small(star_flux=7e4, fit={"star_flux": True, "background": True}, **settings)
    fit = ms.estimate(frames, phase, guess, estimator)
    assert np.abs(deviations(fit, [20, 300, *TRUTH])).max() < 0.02
    np.testing.assert_allclose(fit.coefficients_imag, [0.01, 0, -0.02, 0.03], atol=1e-5)
    assert (fit.star_flux.item(), fit.background.item()) == pytest.approx((1e5, 2), rel=1e-4)
    np.testing.assert_allclose(fit.contrast, [2e-4, 3e-3], rtol=2e-3)
    if estimator in ("linear", "reduced"):
        assert fit.sizes["parameter"] == 2 + 2 * 4 + 4**2 + 2
        assert fit.estimate.sel(parameter="d_0_3_imag") == pytest.approx(0.01 * 0.05 - 0.03 * 0.03, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("star_flux", [1e5, 1e3])
def test_cold_start_on_half_a_radian_over_33_zernikes(seed, star_flux):
    truth = np.random.default_rng(seed).standard_normal(33)
    truth *= 0.5 / np.linalg.norm(truth)
    aberration = {"modes": [{"zernike": {"first": 2 + seed, "last": 34 + seed}}], "truth": truth.tolist()}
    experiment, phase = small(aberration=aberration, star_flux=star_flux, camera={"pixels": 19}), screens(200)
    fit = ms.estimate(observe(experiment, phase, seed), phase, experiment)
    assert fit.converged
    assert np.abs(deviations(fit, [FLUX, *truth])).max() < 4.5


@pytest.mark.parametrize(
    "basis", [{"fourier": {"max_cycles": 2}}, {"bspline": {"count": 5}}, {"pixel": {"count": 4}}, "file"]
)
def test_each_basis_mixed_with_others(basis, tmp_path):
    if basis == "file":
        x, y = pupil_grid(32)
        fits.writeto(tmp_path / "modes.fits", np.array([np.abs(x), x * y**3]))
        basis = {"file": tmp_path / "modes.fits"}
    modes, phase = [basis, {"sinusoid": {"x": 0.4, "y": 3.3, "shape": "sin"}}], screens(200)
    blank = small(aberration={"modes": modes, "truth": None})
    maps = build_basis(blank, annulus(32)).maps
    truth = 0.05 * np.random.default_rng(3).standard_normal(len(maps))
    frames = ms.simulate(phase, small(aberration={"modes": modes, "truth": truth.tolist()}))
    error = ms.estimate(frames, phase, blank).aberration.values - np.tensordot(truth, maps, 1)
    assert error[annulus(32) > 0].std() < 1e-5


@pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")
def test_a_true_map_outside_the_basis_is_found_by_its_projection(tmp_path):
    x, y = pupil_grid(32)
    flaw = 12 * np.exp(-((x - 0.1) ** 2 + y**2) / 0.05) * annulus(32)
    fits.writeto(tmp_path / "flaw.fits", flaw)
    aberration = {
        "modes": [{"zernike": {"first": 2, "last": 45}}],
        "truth": {"path": tmp_path / "flaw.fits", "units": "nm"},
    }
    experiment, phase = small(aberration=aberration, camera={"pixels": 19}), screens(100)
    fit = ms.estimate(ms.simulate(phase, experiment), phase, experiment)
    lit = annulus(32) > 0
    best, beyond = np.linalg.lstsq(zernike_modes(32, 1, 45)[0][:, lit].T, flaw[lit])[:2]
    # What the modes cannot make leaks into them, but by less than its own size.
    assert (fit.aberration_nm.values - flaw)[lit].var() < 2 * beyond.item() / lit.sum()
    truth = list(true_parameters(experiment, "exact").values())
    np.testing.assert_allclose(truth[1:], best[1:] * 2 * np.pi / 1100, atol=1e-7)


@pytest.mark.parametrize(("estimator", "physics"), OWN_PHYSICS)
@pytest.mark.parametrize(("modes", "sources"), [([], None), (MODES, []), ([], [])])
def test_no_modes_or_no_sources(estimator, physics, modes, sources):
    changes = {} if sources is None else {"sources": sources}
    experiment = small(
        physics=physics, aberration={"modes": modes, "truth": TRUTH if modes else None}, **changes
    )
    fit = ms.estimate(ms.simulate(screens(40), experiment), screens(40), experiment, estimator)
    np.testing.assert_allclose(fit.flux, [FLUX] * (sources is None), atol=0.01)
    np.testing.assert_allclose(fit.coefficients, TRUTH if modes else [], atol=1e-6)


def test_bad_pixels_are_left_out():
    experiment, phase = small(), screens(100)
    frames = ms.simulate(phase, experiment).values.copy()
    frames[:, 3, 10] = frames[17] = np.nan
    assert_truth(ms.estimate(frames, phase, experiment), experiment)
