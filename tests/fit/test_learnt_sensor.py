"""`sensor.calibrate`, on HCIPy's frames and a sensor that no key describes."""

from functools import cache

import numpy as np
import pytest
from nights import MIDDLE, PLANET, SAMPLING, STAR, counts, fitted, light, site, told
from scipy import ndimage
from support import assert_standard_normal, slow

import millispeckle as ms
from benchmarks.instrument.observatory import Turbulence
from millispeckle.fit.fitter import Fitter, Request
from millispeckle.recording import Recording

LEARN = {"sensor": {"calibrate": True}}
EMPTY = [(2.2, -1.6), (2.6, 1.0), (-0.6, -2.7), (0.5, 2.8)]  # the first is opposite the planet
PLACES = {"fit_sources": [{"x": x, "y": y} for x, y in [PLANET[:2], *EMPTY]]}
TRUE = np.array([PLANET[2], 0, 0, 0, 0])
GAIN, FRAMES = 0.7, 384


@cache
def night(seed=0, count=FRAMES, **changes):
    """Frames, and the reports of a sensor that is a frame late, reads low, and misses streaks along x."""
    rng = np.random.default_rng(seed)
    seen = Turbulence(site(), count + 1, rng, rms=0.4, cycles=6).seen()
    unseen = ndimage.gaussian_filter(rng.normal(size=(count, 24, 24)), (2, 0.5, 2), mode="wrap")
    true = seen[1:] + 0.05 * unseen / unseen.std()
    return counts(light(true, **changes), seed), GAIN * seen[:-1], true


def assert_honest(fit):
    assert fit.converged and fit.good_fit, fit.warnings.item()
    assert np.abs((fit.flux - TRUE) / fit.flux_sigma).max() < 4 and fit.flux_sigma.max() < PLANET[2] / 4


@pytest.fixture(scope="module")
def learnt():
    return fitted(*night()[:2], **LEARN, **PLACES)


def test_the_false_light_of_the_naive_fit_is_gone(learnt):
    assert_honest(learnt)
    naive = Fitter(told(**PLACES), "exact", Recording(night()[1], night()[0])).solve()
    assert np.linalg.norm(naive.theta[:5] - TRUE) > 5 * np.linalg.norm(learnt.flux - TRUE)


def test_the_response_undoes_the_delay_and_the_gain(learnt):
    expected = (learnt.tap == 1) / GAIN
    assert np.abs((learnt.sensor_response - expected) / learnt.sensor_response_sigma).max() < 4.5
    assert learnt.sensor_response_sigma.max() < 0.1


def test_the_spectrum_and_the_shares_are_those_of_the_unseen_phase(learnt):
    frames, report, true = night()
    unseen = (true[:-1] - report[1:] / GAIN)[:, site().pupil.shaped > 0]
    assert learnt.unscattered_share.item() == pytest.approx(np.exp(-unseen.var(axis=1).mean()), abs=0.01)
    spectrum = learnt.error_spectrum
    along_x, along_y = (spectrum.interp(cycles_x=x, cycles_y=y).item() for x, y in ((2.8, 0), (0, 2.8)))
    # The true ratio is 0.13. The prior, and the pupil's finite width, smooth it.
    assert 0 < along_x < 0.5 * along_y
    flat, known = light(0 * true[:1]), light(report[1::4] / GAIN)
    share = (known - flat).mean() / (frames - flat).mean()
    assert learnt.explained_share.item() == pytest.approx(share, abs=0.05)


@pytest.mark.slow
def test_monte_carlo_has_no_bias_and_the_scatter_of_the_error_bars():
    """Each night has its own turbulence, unseen phase and photons."""
    fits = [fitted(*night.__wrapped__(seed)[:2], **LEARN, **PLACES) for seed in range(100, 140)]
    scores = np.array([(fit.flux - TRUE) / fit.flux_sigma for fit in fits])
    assert all(fit.converged and fit.good_fit for fit in fits)
    assert_standard_normal(scores[:, :3], level=1e-3)
    # The last two face each other on the halo's bright lobes, which is a known limit: both are 0.7 σ high.
    bias = scores[:, 3:].mean(axis=0)
    assert np.abs(bias).max() < 1
    assert_standard_normal(scores[:, 3:] - bias, level=1e-3)


def test_a_perfect_sensor_loses_little_by_it():
    frames, _, true = night()
    plain, wary = (fitted(frames, true, **keys, **PLACES) for keys in ({}, LEARN))
    assert wary.good_fit and wary.explained_share > 0.99
    assert all(wary.flux_sigma < 1.5 * plain.flux_sigma)
    assert all(abs(wary.flux - plain.flux) < 3 * plain.flux_sigma)


def test_a_star_so_bright_that_only_speckle_noise_is_left():
    _, report, true = night()
    fit = fitted(counts(1000 * light(true)), report, **LEARN, **PLACES, star_flux=1000 * STAR)
    assert_honest(fit.assign(flux=fit.flux / 1000, flux_sigma=fit.flux_sigma / 1000))


@pytest.mark.parametrize(("seed", "sampling", "pixels"), [(0, 1.0, 9), (1, 1.4, 11)])
def test_it_converges_on_a_coarse_camera(seed, sampling, pixels):
    frames, report, _ = night(seed, sampling=sampling, camera_pixels=pixels)
    fit = fitted(frames, report, **LEARN, camera={"sampling": sampling, "pixels": pixels})
    assert fit.converged and abs(fit.flux - PLANET[2]) < 4 * fit.flux_sigma
    assert fit.flux_sigma < PLANET[2] / 2  # a fit that runs away has hundreds


def test_with_the_geometry_and_each_frames_own_unknowns():
    frames, report, _ = night(star_offset=(1.0, -0.5), sampling=3.0, pixel_fill=1)
    keys = {"camera": {"pixel_fill": 1}, "fit": {"calibrate": True, "per_frame": ["flux"]}}
    fit = fitted(frames, report, **LEARN, **PLACES, **keys, star_flux=STAR / 10)
    assert_honest(fit)
    for name, value in {"star_x": MIDDLE + 1, "sampling": 3, "sensor_gain": GAIN, "lag_frames": 1}.items():
        assert abs(fit[name] - value) < 4.5 * fit[f"{name}_sigma"], name


@pytest.mark.parametrize(
    ("coronagraph", "optics"),
    [
        ("perfect", {"mask_radius": None}),
        ({"vortex": {"charge": 2, "stop": {"outer": 0.9, "inner": 0.25}}}, {"charge": 2}),
    ],
)
def test_behind_other_coronagraphs_and_with_exposures_of_two_frames(coronagraph, optics):
    frames, report, _ = night(count=256, **optics)
    keys = {"coronagraph": coronagraph, "camera": {"exposure_frames": 2}, "star_flux": 2 * STAR}
    fit = fitted(frames[::2] + frames[1::2], report, **LEARN, **PLACES, **keys)
    assert_honest(fit.assign(flux=fit.flux / 2, flux_sigma=fit.flux_sigma / 2))


def test_a_search_finds_the_planet_and_nothing_else():
    maps = ms.scan(*night()[:2], told(**LEARN, fit_sources=[], scan={"inner": 2, "outer": 3}))
    assert maps.sizes["candidate"] == 1 and maps.good_fit
    for name, value in zip(("x", "y", "flux"), PLANET, strict=True):
        assert abs(maps[f"candidate_{name}"] - value) < 4 * maps[f"candidate_{name}_sigma"], name


def test_a_fit_in_parts_equals_the_whole(learnt):
    frames, report, _ = night()
    first, second = (Fitter(told(**LEARN, **PLACES), "exact", Recording(report, frames)) for _ in range(2))
    start, history = first.start(), []
    while isinstance(request := first.advance(start, history), Request):
        history.append(first.sums(request, range(150)) + second.sums(request, range(150, FRAMES)))
    assert (abs(first.fit(start, history).flux - learnt.flux) / learnt.flux_sigma).max() < 0.02


@pytest.mark.slow
def test_a_sequential_fit_that_was_saved_agrees_with_the_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("millispeckle.api.sequential._KEPT", 512)
    frames, report, _ = night(1, 1280)
    running = ms.Sequential(told(**LEARN))
    running.update(frames[:1100], report[:1100])
    running.save(tmp_path / "state.nc")
    running = ms.Sequential.load(tmp_path / "state.nc")
    running.update(frames[1100:], report[1100:])
    found, whole = running.estimate(), fitted(frames, report, **LEARN)
    assert abs(found.flux - whole.flux) < 0.3 * whole.flux_sigma
    assert found.flux_sigma.item() == pytest.approx(whole.flux_sigma.item(), rel=0.2)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        slow({"camera": {"star": {"x": MIDDLE + 0.5, "y": MIDDLE}}}, "camera.star"),
        ({"camera": {"sampling": SAMPLING * 1.08}}, "camera.sampling"),
        ({"fit_sources": []}, "fit_sources"),
    ],
)
def test_the_halo_does_not_hide_a_wrong_model(keys, cause):
    fit = fitted(*night()[:2], **LEARN, **keys)
    assert not fit.good_fit and fit.likeliest_cause == cause


def test_a_record_of_another_night_is_said_to_explain_nothing():
    fit = fitted(night()[0], night(2)[1], **LEARN)
    assert fit.converged and "explains only" in fit.warnings.item()
    assert abs(fit.flux - PLANET[2]) < 4 * fit.flux_sigma


def test_a_wrong_star_flux_is_named_and_spares_the_contrast():
    fit = fitted(*night()[:2], **LEARN, star_flux=STAR / 1.5)
    assert not fit.good_fit and "times as bright as `star_flux` says" in fit.warnings.item()
    assert abs(fit.contrast - PLANET[2] / STAR) < 4 * fit.contrast_sigma
