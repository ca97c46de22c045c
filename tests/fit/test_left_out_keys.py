"""A key that is left out is learnt or required, and one that is stated is kept. HCIPy makes the frames."""

import numpy as np
import pytest
import yaml
from nights import MIDDLE, PLANET, STAR, air, assert_right, counts, fitted, light, plain, site, told, without

import millispeckle as ms
from benchmarks.instrument.observatory import Turbulence, flat_band
from millispeckle.fit.diagnosis.noise import has_unseen_flicker
from millispeckle.fit.fitter import Fitter
from millispeckle.recording import Recording

pytestmark = pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")

LEARN = {"sensor": {"calibrate": True}}
CASES = {
    "bandwidth": lambda: (counts(light(band=flat_band(0.2))), air().seen()),
    "camera.pixel_fill": lambda: (counts(light(pixel_fill=1)), air().seen()),
    "camera.read_noise": lambda: (counts(plain(), read_noise=4), air().seen()),
    "camera.excess_noise": lambda: (counts(plain(), emccd=True), air().seen()),
    "camera.background": lambda: (counts(plain() + 6), air().seen()),
    "camera.star": lambda: (counts(light(star_offset=(0.6, 0))), air().seen()),
    "sensor.gain": lambda: (counts(plain()), 0.9 * air().seen()),
    "coronagraph.lyot.mask_shift": lambda: (counts(light(mask_shift=(0.1, 0))), air().seen()),
}


@pytest.mark.parametrize("key", CASES)
def test_it_is_learnt(key):
    fit = ms.estimate(*CASES[key](), without(told(), "camera.pixel_fill"))
    assert_right(fit)
    assert fit.learnt_keys.item().split()[0] in (key, "camera.blur" * (key == "camera.pixel_fill"))
    assert fit.warnings == "" and yaml.safe_load(fit.config_lines.item())


def test_a_sensor_that_misses_some_phase_is_learnt_but_a_mirrored_one_is_not():
    unseen = Turbulence(site(), 128, np.random.default_rng(12), 0.15).seen()
    fit = fitted(frames := counts(light(air().seen() + unseen)))
    assert fit.learnt_keys == "sensor" and fit.good_fit and abs(fit.flux - PLANET[2]) < 4 * fit.flux_sigma
    mirrored = Fitter(told(), "exact", Recording(air().seen()[..., ::-1], frames))
    assert not has_unseen_flicker(mirrored.problem, mirrored.solve())


@pytest.mark.slow
def test_several_are_learnt_in_turn_by_a_search_too():
    frames = counts(light(band=flat_band(0.15), star_offset=(0, 0.5)) + 3, read_noise=2)
    maps = ms.scan(frames, air().seen(), told(fit_sources=[], scan={"inner": 2, "outer": 3}))
    assert {"bandwidth", "camera.star"} <= set(maps.learnt_keys.item().split())
    assert maps.good_fit and maps.sizes["candidate"] == 1
    assert abs(maps.candidate_flux - PLANET[2]) < 4 * maps.candidate_flux_sigma


@pytest.mark.parametrize(
    ("key", "keys"),
    [
        ("bandwidth", {"bandwidth": 0}),
        ("camera.star", {"camera": {"star": {"x": MIDDLE, "y": MIDDLE}}}),
        ("sensor.gain", {"fit": {"calibrate": False}}),
    ],
)
def test_a_stated_value_is_kept_and_the_fit_is_poor(key, keys):
    fit = fitted(*CASES[key](), **keys)
    assert not fit.good_fit and fit.likeliest_cause == key and fit.learnt_keys == ""


@pytest.mark.parametrize("keys", [{}, LEARN])
def test_the_stars_flux_is_learnt(keys):
    fit = ms.estimate(counts(plain()), air().seen(), without(told(**keys), "star_flux"))
    assert fit.good_fit and abs(fit.contrast - PLANET[2] / STAR) < 4 * fit.contrast_sigma
    assert fit.star_flux.item() == pytest.approx(STAR, rel=0.01)


def test_a_learnt_halo_does_not_take_up_the_pixels_area():
    frames = counts(light(planet=(*PLANET[:2], 600), pixel_fill=1))
    fit = ms.estimate(frames, air().seen(), without(told(**LEARN), "camera.pixel_fill"))
    assert abs(fit.flux - 600) < 4 * fit.flux_sigma < 30
    assert fit.blur_variance.item() == pytest.approx(1 / 12, rel=0.1)


def test_without_a_wavelength_nothing_comes_in_nm_or_mas():
    bare = without(told(), "wavelength_nm")
    fit = ms.estimate(counts(plain()), air().seen(), bare)
    assert "aberration" in fit and "aberration_nm" not in fit
    for keys in ({"pupil": bare.pupil.replace(diameter_m=8)}, {"observed": {"path": "frames.fits"}}):
        with pytest.raises(ms.InputError, match="wavelength_nm: it is left out"):
            ms.estimate(plain(), air().seen(), bare.replace(**keys))


def test_a_simulations_defaults_are_true_of_it():
    experiment = without(told(sources=[{"x": 2, "y": 1, "flux": 50}]), "star_flux", "wavelength_nm")
    fit = ms.estimate(ms.simulate(air().seen(), experiment), air().seen(), experiment)
    assert "aberration_nm" in fit and "star_flux" not in fit


@pytest.mark.parametrize("sigma", [1e-5, 1e-3, 0.1])
def test_the_stars_prior_combines_with_the_frames(sigma):
    frames, given = counts(plain()), 1.0002 * STAR
    free = fitted(frames, fit={"star_flux": True})
    fit = fitted(frames, star_flux=given, star_flux_sigma=sigma * given)
    weights = np.array([free.star_flux_sigma.item(), sigma * given]) ** -2
    expected = np.average([free.star_flux.item(), given], weights=weights)
    assert fit.star_flux_sigma.item() == pytest.approx(weights.sum() ** -0.5, rel=0.01)
    assert fit.star_flux.item() == pytest.approx(expected, abs=0.05 * fit.star_flux_sigma.item())


@pytest.mark.parametrize(
    ("keys", "error"), [({"fit": {"star_flux": True}}, 0.07), ({"star_flux_sigma": 0.01 * STAR}, 0.01)]
)
def test_light_that_is_scattered_past_the_camera_does_not_lower_the_fluxes(keys, error):
    """A ripple of 10 cycles, which the record lacks, takes 9% of the light past the camera's 3.6 λ/D."""
    shifts = np.random.default_rng(0).uniform(0, 2 * np.pi, (128, 1, 1))
    unseen = 0.3 * 2**0.5 * np.sin(2 * np.pi * 10 * np.arange(24) / 24 + shifts)
    fit = fitted(counts(light(air().seen() + unseen, (*PLANET[:2], 3000))), **LEARN, **keys)
    assert fit.flux.item() == pytest.approx(3000, rel=0.02)
    assert error < fit.flux_sigma / fit.flux < error + 0.01
    assert abs(fit.contrast - 3000 / STAR) < 4 * fit.contrast_sigma < 0.07 * fit.contrast
