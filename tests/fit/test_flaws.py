"""What every real instrument has, in HCIPy's frames: the simulator matches it, and the fit learns it."""

from functools import cache

import numpy as np
import pytest
import yaml
from nights import PLANET, STAR, air, assert_right, blurred, counts, fitted, light, plain, site, told
from scipy import stats

import millispeckle as ms
from benchmarks.instrument.observatory import flat_band
from millispeckle.frames.clipping import piled_up
from millispeckle.model.layers.detector import Clipping

pytestmark = pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")

TRUTH = {"sources": [dict(zip(("x", "y", "flux"), PLANET, strict=True))], "aberration": {"modes": []}}
# For each: HCIPy's frames, the keys that describe them, those that the fit is told, and the true results.
FLAWS = {
    "blur": (lambda: blurred(0.5), {"camera": {"blur": 0.5}}, {}, {"blur_variance": 0.25}),
    "mask_shift": (
        lambda: light(mask_shift=(0.125, -0.0625)),
        {"coronagraph": {"lyot": {"mask_shift": {"x": 0.125, "y": -0.0625}}}},
        {},
        {"mask_shift_x": 0.125, "mask_shift_y": -0.0625},
    ),
    "mask_radius": (
        lambda: light(mask_radius=1.65),
        {"coronagraph": {"lyot": {"mask_radius": 1.65}}},
        {},
        {"mask_radius": 1.65},
    ),
    "stop_shift": (
        lambda: light(stop_shift=(0, -1 / 24)),
        {"coronagraph": {"lyot": {"stop": {"shift": {"y": -1 / 24}}}}},
        {},
        {"stop_shift_x": 0, "stop_shift_y": -1 / 24},
    ),
    "dispersion": (
        lambda: light(band=flat_band(0.1), dispersion=(-1, 3)),
        {"dispersion": {"x": -1, "y": 3}, "bandwidth": 0.1},
        {"bandwidth": 0.1},
        {"dispersion_x": -1, "dispersion_y": 3},
    ),
}


@cache
def photons(name):
    return FLAWS[name][0]()


@pytest.mark.parametrize("name", FLAWS)
def test_the_simulator_gives_hcipys_frames(name):
    phase = air().seen()[:4] + site().upstream.reshape(24, 24)
    own, theirs = ms.simulate(phase, told(**TRUTH, **FLAWS[name][1])).values, photons(name)[:4]
    assert np.abs(own - theirs).max() < 0.03 * np.abs(plain()[:4] - theirs).max()


@pytest.mark.parametrize("name", FLAWS)
def test_the_fit_learns_it_and_its_lines_hold_it(name):
    frames, (_, _, keys, truth) = counts(photons(name)), FLAWS[name]
    fit = fitted(frames, **keys, fit={"calibrate": [name]})
    assert_right(fit, **truth)
    held = fitted(frames, **keys, **yaml.safe_load(fit.config_lines.item()), fit={"calibrate": False})
    assert_right(held)


def test_amplitude_errors_are_learnt_and_cost_nothing_where_there_are_none():
    errors, keys = np.random.default_rng(2).normal(0, 0.02, 7), {"fit": {"calibrate": ["amplitude"]}}
    fit = fitted(counts(light(air().seen() + 1j * site().zernikes(errors, 4).reshape(24, 24))), **keys)
    assert_right(fit)
    assert np.all(abs(fit.coefficients_imag - errors) < 4 * fit.coefficient_imag_sigma)
    clean, bound = (fitted(counts(plain()), **more) for more in (keys, {}))
    assert clean.flux_sigma < 1.05 * bound.flux_sigma


def test_scintillation_makes_a_ripples_speckles_unequal():
    length, cycles = 0.01, 3
    keys = {"pupil": {"pixels": 64}, "camera": {"pixels": 25, "sampling": 3}, "scintillation": {"x": length}}
    ripple = 1e-2 * np.sin(2 * np.pi * cycles * (np.arange(64) - 31.5) / 64) * np.ones((1, 64, 1))
    row = ms.simulate(ripple, ms.Experiment.from_dict(keys)).values[0, 12]
    lean = 2 * np.pi * length * cycles
    # The rim, a twentieth of the pupil, has no slope.
    assert np.log(row[21] / row[3]) == pytest.approx(2 * np.log((1 - lean) / (1 + lean)), rel=0.1)


def test_the_flats_errors_are_learnt():
    errors = np.random.default_rng(3).normal(0, 0.03, (21, 21))
    fit = fitted(counts(plain() * (1 + errors)), fit={"calibrate": ["flat"]})
    assert_right(fit)
    bright = plain().sum(axis=0) > 1e4  # which measures a response to 1%
    assert np.corrcoef(fit.flat_error.values[bright], errors[bright])[0, 1] > 0.8
    assert not fitted(counts(plain()), fit={"calibrate": ["flat"]}).flat_error.any()


def test_the_simulator_can_give_the_pixels_unequal_responses():
    even, uneven = (
        ms.simulate(air().seen()[:1], told(**TRUTH, camera={"truth": {"flat_rms": rms}})) for rms in (0, 0.03)
    )
    assert float((uneven / even).std()) == pytest.approx(0.03, rel=4 / np.sqrt(2 * even.size))


@pytest.mark.parametrize("ceiling", [1, 3, 40])
def test_clipping_has_the_moments_of_clipped_poisson_counts(ceiling):
    mean, number = np.geomspace(0.01, 3, 9) * ceiling, np.arange(400)[:, None]
    chances, clipped, layer = stats.poisson.pmf(number, mean), np.minimum(number, ceiling), Clipping(ceiling)
    expected = np.sum(chances * clipped, axis=0)
    np.testing.assert_allclose(layer.forward(mean), expected, rtol=1e-6)
    np.testing.assert_allclose(layer.variance, np.sum(chances * (clipped - expected) ** 2, axis=0), atol=1e-5)


@pytest.mark.parametrize(("share", "ceiling"), [(0.01, 1), (0.1, 7), (1, 60)])
def test_clipped_frames_give_the_right_flux_unasked(share, ceiling):
    fit = fitted(np.minimum(counts(share * plain()), ceiling), star_flux=share * STAR)
    assert fit.good_fit and abs(fit.flux - share * PLANET[2]) < 4 * fit.flux_sigma
    assert np.all(abs(fit.coefficients - fitted(plain()).coefficients) < 4 * fit.coefficient_sigma)


@pytest.mark.parametrize("seed", range(20))
def test_counts_that_nothing_clips_show_no_ceiling(seed):
    rng = np.random.default_rng(seed)
    level = 10 ** rng.uniform(-4, 3) * rng.exponential(size=(128, 400)) ** rng.integers(2)
    assert piled_up(rng.poisson(level)) is None


def test_fine_ripples_leave_no_false_light():
    """They reach to the pupil's own limit, and the frames have no noise."""
    rng, places = np.random.default_rng(5), 2.8 * np.exp(2j * np.pi * np.arange(7) / 7)
    cycles = np.hypot(*np.meshgrid(*[np.fft.fftfreq(24, 1 / 24)] * 2))
    flaw = np.fft.ifft2(np.fft.fft2(rng.normal(size=(24, 24))) * np.maximum(cycles, 2) ** -1.25).real
    frames = light(planet=(0, 0, 0), upstream=0.15 * flaw.ravel() / flaw.std())
    keys = {"aberration": {"modes": "auto"}, "fit_sources": [{"x": z.real, "y": z.imag} for z in places]}
    whole, smooth = (fitted(frames, **keys, fit={"unexplained": on}) for on in (True, False))
    assert whole.ripple_rms > 0.02 and np.linalg.norm(whole.flux) < 0.25 * np.linalg.norm(smooth.flux)


@pytest.mark.parametrize("keys", [{"coronagraph": "perfect"}, {"coronagraph": {"vortex": {}}}])
def test_a_flaw_that_the_optics_lack_cannot_be_named(keys):
    with pytest.raises(ms.InputError, match=r"fit.calibrate: 'mask_radius' needs a Lyot"):
        ms.Experiment.from_dict(keys | {"fit": {"calibrate": ["mask_radius"]}})
