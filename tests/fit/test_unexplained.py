"""Frames from HCIPy that hold something which the model lacks."""

import warnings
from functools import cache

import numpy as np
import pytest
from nights import PLANET, STAR, air, counts, fitted, light, plain, site, told
from scipy import stats
from scipy.ndimage import gaussian_filter

import millispeckle as ms
from benchmarks.unexplained import night

pytestmark = pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")

NO_PLANET = (*PLANET[:2], 0)
PARTS = [f"flux_sigma_{name}" for name in ("photon", "sensor", "unexplained")]


@cache
def starlight(count=128):
    return light(air(count).seen(), NO_PLANET)


def ghosts(seed):
    """Speckles that stay on the camera, far above the noise, on a level of 2."""
    pattern = gaussian_filter(np.random.default_rng([seed, 7]).normal(size=(21, 21)), 1.1, mode="wrap")
    return 0.6 * pattern / pattern.std() + 2


def searched(frames, phase, **keys):
    return ms.scan(frames, phase, told(fit_sources=[], camera={"background": 2}, **keys))


def test_a_model_that_lacks_nothing_keeps_the_bound():
    fit, bound = (fitted(counts(plain()), fit={"unexplained": on}) for on in (True, False))
    assert fit.flux_sigma.item() == bound.flux_sigma.item() == fit.flux_sigma_photon.item()
    assert fit.unexplained_rms == fit.drift_rms == fit.flux_sigma_unexplained == fit.flux_sigma_sensor == 0


def test_in_a_fixed_field_the_error_bar_widens_to_the_truth():
    keys, errors = {"camera": {"background": 2}}, []
    for seed in range(6):
        frames = counts(np.maximum(plain() + ghosts(seed), 0), seed)
        fit, formal = fitted(frames, **keys), fitted(frames, **keys, fit={"unexplained": False})
        errors.append([(one.flux.item() - PLANET[2]) / one.flux_sigma.item() for one in (fit, formal)])
        assert np.linalg.norm([fit[name].item() for name in PARTS]) == pytest.approx(fit.flux_sigma.item())
        assert fit.flux_sigma_unexplained > 2 * fit.flux_sigma_photon
    honest, naive = np.sum(np.square(errors), axis=0)
    assert stats.chi2.ppf(1e-3, 6) < honest < 6 * stats.f.isf(1e-3, 6, 20) < naive


def test_a_blurred_empty_sky_has_unit_scatter_and_no_candidate():
    frames = counts(gaussian_filter(starlight(), (0, 0.5, 0.5)) + 2)
    maps, formal = (
        searched(frames, air().seen(), fit={"unexplained": on}, scan={"max_candidates": int(on)})
        for on in (True, False)
    )
    assert (formal.snr**2).mean() > 3**2
    assert 0.8**2 < (maps.snr**2).mean() < 1.25**2
    assert maps.sizes["candidate"] == 0
    assert maps.threshold > formal.threshold + 0.5  # for the few places from which the noise is known


@pytest.mark.parametrize("candidates", [0, 3])
def test_a_planet_among_ghosts_does_not_raise_its_own_noise(candidates):
    planet = 10 * (plain() - starlight())
    empty, lit = (
        searched(
            counts(np.maximum(starlight() + ghosts(0) + more, 0)),
            air().seen(),
            scan={"max_candidates": candidates},
        )
        for more in (0, planet)
    )
    assert lit.contrast_5sigma.median().item() == pytest.approx(
        empty.contrast_5sigma.median().item(), rel=0.3
    )
    assert lit.snr.max() > 2 * lit.threshold and lit.sizes["candidate"] == min(candidates, 1)
    assert np.all(abs(lit.candidate_flux - 10 * PLANET[2]) < 4 * lit.candidate_flux_sigma)


def test_with_rotation_the_ghosts_are_taken_off():
    phase, observatory = air().seen(), site()
    places = complex(*PLANET[:2]) * np.exp(1j * np.radians(np.linspace(-45, 45, len(phase))))
    planet = np.array(
        [observatory.frame(one, [(z.real, z.imag, 60)]) for one, z in zip(phase, places, strict=True)]
    )
    frames = counts(starlight() + planet + 3 * ghosts(1))
    maps = searched(frames, phase, rotation={"span_deg": 90})
    assert maps.sizes["candidate"] == 1
    assert abs(maps.candidate_flux.item() - 60) < 4 * maps.candidate_flux_sigma.item() < 30
    assert np.hypot(maps.candidate_x - PLANET[0], maps.candidate_y - PLANET[1]) < 0.3


def test_a_drift_is_found_and_followed():
    phase, observatory, rng = air(256).seen(), site(), np.random.default_rng(4)
    walk = np.cumsum(rng.normal(size=(256, 7)), axis=0) * 0.002
    walk -= walk.mean(axis=0)
    modes = np.array([observatory.zernikes(one, 4) for one in np.eye(7)])
    frames = counts(observatory.frames(phase + (walk @ modes).reshape(phase.shape), [(0, 0, STAR), PLANET]))
    fit, still = fitted(frames, phase), fitted(frames, phase, fit={"unexplained": False})
    assert fit.drift_rms.item() == pytest.approx(np.sqrt(np.sum(walk**2) / 256), rel=0.25)
    assert fit.good_fit and fit.chi2_reduced < still.chi2_reduced and not still.good_fit
    assert abs(fit.flux.item() - PLANET[2]) < 4 * fit.flux_sigma.item()
    assert list(fit.parameter.values) == list(still.parameter.values)


def test_a_sequential_fit_widens_its_error_bar_too():
    frames = counts(np.maximum(plain() + ghosts(2), 0))
    keys = {"camera": {"background": 2}}
    running, formal = ms.Sequential(told(**keys)), fitted(frames, **keys, fit={"unexplained": False})
    running.update(frames, air().seen())
    fit = running.estimate()
    assert fit.flux.item() == pytest.approx(formal.flux.item(), abs=0.1 * formal.flux_sigma.item())
    assert fit.flux_sigma > 3 * formal.flux_sigma and abs(fit.flux - PLANET[2]) < 4 * fit.flux_sigma


@pytest.mark.slow
def test_six_faults_at_once_leave_the_planet_alone():
    """Half a minute behind a real sensor, with 40° of rotation."""
    one, place = night.Night(32000, 102), 2.4 - 2j
    photons = night.STAR * one.light(night.SIX) + 10 * one.light(night.SIX, place, 40)
    with warnings.catch_warnings(action="ignore"):
        maps = ms.scan(one.detected(photons), one.record(), ms.Experiment.from_dict(night.told(40)))
    z = maps.x + 1j * maps.y
    false = float((maps.flux.where((abs(abs(z) - 3.15) < 0.55) & (abs(z - place) > 1.5)) ** 2).mean() ** 0.5)
    print(
        f"false flux {false:.2f}", maps[["candidate_flux", "candidate_flux_sigma", "threshold", "drift_rms"]]
    )
    assert false < 1.3 and maps.sizes["candidate"] == 1
    assert abs(maps.candidate_flux.item() - 10) < 4 * maps.candidate_flux_sigma.item()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [11, 12, 13])
def test_a_bright_planets_error_bar_has_that_of_the_learnt_sensors_scale(seed):
    one, place = night.Night(1000, seed), 2.4 - 2j
    frames = one.detected(night.STAR * one.light() + 1000 * one.light((), place))
    keys = night.told() | {"fit_sources": [{"x": place.real, "y": place.imag}]}
    fit = ms.estimate(frames, one.record(), ms.Experiment.from_dict(keys))
    assert fit.good_fit and abs(fit.flux - 1000) < 3 * fit.flux_sigma < 300


def test_where_the_pixels_terms_would_cost_depth_the_physical_fit_stays(monkeypatch):
    """Behind a real sensor the flicker alone gives a flux poorly. A map has about 50 independent places."""
    one, faults = night.Night(1500, 31), ["amplitude", "misaligned"]
    given = one.detected(night.STAR * one.light(faults)), one.record()
    keys = {"scan": {"max_candidates": 0}, "fit": {"calibrate": ["flat"]}}  # which the terms would learn
    experiment = ms.Experiment.from_dict(night.told() | keys)
    kept = ms.scan(*given, experiment)
    monkeypatch.setattr("millispeckle.fit.allowance._QUIETER", 0)
    freed = ms.scan(*given, experiment)
    assert kept.good_fit and kept.converged and kept.unexplained_rms > 0
    assert (kept.flux**2).mean() < 0.85**2 * (freed.flux**2).mean()
    assert 0.8**2 < (kept.snr**2).mean() < 1.25**2


def test_ripples_do_not_stand_in_for_a_misaligned_coronagraph():
    one = night.Night(600, 32)
    frames = one.detected(night.STAR * one.light(["misaligned"]))
    experiment = ms.Experiment.from_dict(night.told(perfect=True) | {"scan": {"max_candidates": 0}})
    maps = ms.scan(frames, one.record(perfect=True), experiment)
    assert maps.ripple_rms == 0 < maps.unexplained_rms and maps.converged
    assert 0.8**2 < (maps.snr**2).mean() < 1.25**2
