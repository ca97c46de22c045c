"""What the numbers promise: unit variance, the false-alarm probability and the contrast curve."""

import numpy as np
import pytest
from scipy import stats
from scipy.ndimage import gaussian_filter
from scipy.optimize import brentq
from search.scenes import PLAIN, planet, scene

import millispeckle as ms
from millispeckle.search.threshold import threshold

pytestmark = pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")


def assert_binomial(hits, chance):
    assert stats.binomtest(int(np.sum(hits)), len(hits), chance).pvalue > 0.002


def assert_unit_variance(snr):
    """Cells are correlated, so the sampling error comes from the scatter between maps."""
    squares = np.nanmean(snr**2, axis=(1, 2))
    assert abs(squares.mean() - 1) < 3.5 * stats.sem(squares)


@pytest.mark.parametrize("star_flux", [1e5, pytest.param(300, marks=pytest.mark.slow)])
def test_planet_free_maps_have_unit_variance_and_the_stated_false_alarms(star_flux):
    _, phase, experiment = scene(48, star_flux=star_flux, scan=PLAIN | {"false_alarm": 0.2})
    expected = ms.simulate(phase, experiment)
    maps = [ms.scan(ms.add_noise(expected, experiment, seed), phase, experiment) for seed in range(80)]
    assert_unit_variance(np.array([one.snr for one in maps]))
    assert_binomial([one.snr.max() > one.threshold for one in maps], 0.2)


def test_with_sensor_error_the_variance_is_still_one():
    sensor = {"unseen_rms": 0.1, "max_cycles": 8, "coherence_frames": 2}
    maps = [ms.scan(*scene(256, seed, sensor=sensor, scan=PLAIN | {"step": 1})) for seed in range(12)]
    assert_unit_variance(np.array([one.snr for one in maps]))


def test_a_planet_on_the_contrast_curve_is_recovered_at_five_sigma_half_of_the_time():
    frames, phase, experiment = scene(96, scan=PLAIN)
    curve, found = ms.scan(frames, phase, experiment).contrast_5sigma, []
    for seed, (x, y) in enumerate(
        [(1.5, 0), (0, 1.5), (-1.5, 0), (0, -1.5), (2, 1.5), (-1.5, 2), (-2, -1.5), (1.5, -2)] * 5
    ):
        flux = 1e5 * np.interp(np.hypot(x, y), curve.separation, curve)
        injected = experiment.replace(sources=[planet(x, y, flux)])
        frames = ms.add_noise(ms.simulate(phase, injected), injected, seed)
        found.append(ms.scan(frames, phase, injected).snr.sel(x=x, y=y).item())
    assert np.mean(found) == pytest.approx(5, abs=3.5 * stats.sem(found))
    assert_binomial(np.greater(found, 5), 0.5)


DISC = np.hypot(*np.mgrid[-10:11, -10:11]) <= 10


def test_independent_cells_get_the_threshold_of_sidak():
    assert threshold(1e-3, DISC, 0) == pytest.approx(stats.norm.isf(1 - 0.999 ** (1 / DISC.sum())), abs=1e-3)


@pytest.mark.parametrize("width", [0.8, 3])
def test_the_threshold_holds_on_smoothed_gaussian_noise(width):
    white = np.random.default_rng(0).standard_normal((3000, 40, 40), np.float32)
    smooth = gaussian_filter(white, (0, width, width), mode="wrap")
    smooth /= smooth.std()
    level = threshold(0.05, DISC, np.mean(smooth[:, 1:] * smooth[:, :-1]))
    assert_binomial(smooth[:, :21, :21][:, DISC].max(axis=1) > level, 0.05)


def test_the_threshold_allows_for_poisson_tails():
    mean = 50
    level = threshold(1e-3, DISC, 0, skewness=mean**-0.5)
    exact = (stats.poisson.isf(1e-3 / DISC.sum(), mean) + 0.5 - mean) / mean**0.5
    assert level == pytest.approx(exact, abs=mean**-0.5)
    assert level > threshold(1e-3, DISC, 0) + 0.3


def test_the_threshold_rises_with_all_that_makes_peaks_more_likely():
    rng = np.random.default_rng(1)
    for _ in range(10):
        chance, rho, skew = 10 ** rng.uniform(-20, -1), rng.uniform(0.2, 0.99), rng.uniform(0, 2)
        level = threshold(chance, DISC, rho, skew)
        assert level < threshold(chance / 2, DISC, rho, skew)
        assert level < threshold(chance, DISC, rho, skew + 0.1)
        assert level < threshold(chance, DISC, rho, skew, freedom=60)
        assert level < threshold(chance, np.ones((40, 40), bool), rho, skew)


def test_the_far_tail_matches_the_saddle_point_of_the_photons_own_distribution():
    scan = {"step": 2.5, "inner": 2.5, "outer": 2.5, "false_alarm": 1e-5, "max_candidates": 0}
    frames, phase, experiment = scene(200, aberration={}, fit={"weight_floor": 0.06}, scan=scan)
    level, chance = ms.scan(frames, phase, experiment).threshold.item(), 0
    mean = ms.simulate(phase, experiment).values.astype(float).ravel()
    for x, y in ((2.5, 0), (-2.5, 0), (0, 2.5), (0, -2.5)):
        alone = experiment.replace(star_flux=1e-12, sources=[planet(x, y, 1)])
        photon = ms.simulate(phase, alone).values.ravel() / np.maximum(mean, 0.06)
        photon /= np.sqrt(photon**2 @ mean)
        tilt = brentq(lambda s, a=photon: a * np.expm1(s * a) @ mean - level, 0, 10)
        root = np.sqrt(2 * (tilt * level - (np.expm1(tilt * photon) - tilt * photon) @ mean))
        width = tilt * np.sqrt(photon**2 * np.exp(tilt * photon) @ mean)
        chance += stats.norm.sf(root + np.log(width / root) / root)
    assert 0.5e-5 < chance < 2e-5
    assert 4 * stats.norm.sf(level) < 0.2e-5
