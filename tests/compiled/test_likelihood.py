"""The compiled weights and tallies against scipy's distributions and plain sums."""

import numpy as np
import pytest
from scipy import integrate, stats

from millispeckle.compiled.likelihood import Noise, tallied, weighed

PHOTONS = Noise(read=0, floor=1e-3, dispersion=1, leniency=0, offset=0, limit=9)


def plainly(counts, mean, noise=PHOTONS):
    return weighed(counts, mean, mean, mean, *(np.ones(side, bool) for side in mean.shape), noise)


@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_the_deviance_changes_as_the_poisson_likelihood_does(real):
    rng = np.random.default_rng(0)
    first, second = rng.uniform(0.1, 30, (2, 3, 101)).astype(real)
    counts = rng.poisson(first).astype(np.int16)
    before, after = (stats.poisson.logpmf(counts, mean.astype(float)).sum(axis=1) for mean in (first, second))
    change = plainly(counts, second).deviance - plainly(counts, first).deviance
    np.testing.assert_allclose(change, before - after, rtol=100 * np.finfo(real).eps)


@pytest.mark.parametrize("count", [-3, 0, 0.2, 7])
def test_across_the_floor_it_is_the_integral_of_the_weighted_residual(count):
    noise = PHOTONS._replace(read=0.25, floor=1.5)
    low, high = plainly(np.full((2, 1), count), np.array([[-2.0], [6.0]]), noise).deviance
    area = integrate.quad(lambda mean: (mean - count) / max(mean + 0.25, 1.5), -2, 6, points=[1.25])[0]
    assert high - low == pytest.approx(area)


@pytest.mark.parametrize("pixels", [1, 37, 600])
def test_bad_values_count_for_nothing(pixels):
    rng = np.random.default_rng(pixels)
    mean, level, alone = rng.uniform(-1, 9, (3, 5, pixels))
    counts = np.where(rng.random(mean.shape) < 0.2, rng.choice([np.nan, np.inf, -np.inf], mean.shape), 4.0)
    frames, lit = np.arange(5) != 2, np.arange(pixels) % 7 != 1
    good = np.isfinite(counts) & frames[:, None] & lit
    found = weighed(counts, mean, level, alone, frames, lit, Noise(0.5, 1, 2, 0.5, 0.25, 1))
    residual, floored = np.where(good, counts - mean, 0), np.maximum(level + 0.5, 1)
    weight, variance = good / (2 * floored + residual.clip(0)), 2 * good * (alone + 0.5).clip(0)
    np.testing.assert_allclose(found[:3], [residual, weight, variance])
    surprise = residual**2 / (2 * floored + 0.5)
    sums = [found.values, found.squares, found.surprise, found.surprising]
    np.testing.assert_allclose(sums, np.sum([good, weight * residual**2, surprise, surprise > 1], axis=2))
    assert np.isfinite(found.deviance).all() and found.deviance[2] == 0

    weighted_residual = rng.normal(size=mean.shape)
    expected = {
        "frames": good,
        "counts": np.where(good, counts, 0),
        "residual": residual,
        "inverse": good / np.where(good, weight, 1),
        "weight": weight,
        "weight_squares": weight**2,
        "weighted_residual": weighted_residual,
        "weighted_variance": weight**2 * variance,
        "chi2": weight * residual**2,
        "damped": (weight * residual - weighted_residual) * residual,
        "chi2_mean": weight * variance,
        "chi2_squares": (weight * variance) ** 2,
    }
    for name, total in tallied(counts, residual, weight, variance, weighted_residual)._asdict().items():
        np.testing.assert_allclose(total, expected[name].sum(axis=0), atol=1e-12, err_msg=name)


@pytest.mark.parametrize("wild", [np.nan, np.inf])
def test_a_model_that_has_broken_down_gives_no_number(wild):
    found = plainly(np.ones((1, 40), np.float32), np.where(np.arange(40) == 7, wild, 1)[None].astype("f4"))
    with np.errstate(all="ignore"):
        assert np.isnan((found.weight * found.residual).sum()) and found.surprising == 1
