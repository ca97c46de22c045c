"""The noise of a ring, on Gaussian maps whose truth is known."""

import numpy as np
import pytest
from scipy import ndimage, stats

from millispeckle.solver.rings import as_gaussian, as_student, noise_beside_sources, ring_noise

CELLS = 0.5 * np.mgrid[-9:10, -9:10].reshape(2, -1).T
SEARCHED = np.hypot(*CELLS.T) >= 1
POSITIONS = CELLS[SEARCHED]
NO_SOURCES = np.zeros((0, 2))


def speckles(rng, odd=False):
    """Of unit scatter, and as smooth as a matched filter leaves noise."""
    image = ndimage.gaussian_filter(rng.normal(size=(19, 19)), 0.9, mode="wrap") * 1.8 * np.pi**0.5
    return ((image - image[::-1, ::-1]) / 2**0.5 if odd else image).ravel()[SEARCHED]


@pytest.mark.parametrize("odd", [False, True])
def test_the_degrees_of_freedom_are_those_of_the_scatter_between_maps(odd):
    rng, count = np.random.default_rng(1), 300
    found = [ring_noise(POSITIONS, speckles(rng, odd)) for _ in range(count)]
    variances, freedom = np.array([[one.scatter[8] ** 2, one.freedom[8]] for one in found]).T
    assert variances.mean() == pytest.approx(1, abs=4 * stats.sem(variances))
    assert 2 / variances.var() == pytest.approx(freedom.mean(), rel=4 * np.sqrt(2.5 / count))
    assert sum(one.chance < 0.05 for one in found) <= stats.binom.isf(1e-4, count, 0.05)


def test_the_scatter_follows_the_separation():
    rng, growth = np.random.default_rng(2), np.hypot(*POSITIONS.T) ** -0.5
    found = [ring_noise(POSITIONS, 6 * growth * speckles(rng)) for _ in range(40)]
    assert max(one.chance for one in found) < 1e-6
    snr = np.array([6 * growth / one.scatter_at(POSITIONS) for one in found])
    assert np.abs(np.median(snr, axis=0) - 1).max() < 0.3


def test_planets_do_not_raise_their_own_noise_nor_hide_each_other():
    noise = speckles(np.random.default_rng(3))
    planets = sum(20 * np.exp(-np.sum((POSITIONS - place) ** 2, axis=1) / 0.5) for place in [(3, 0), (0, -3)])
    assert ring_noise(POSITIONS, noise + planets).scatter.max() > 2.5
    beside = noise_beside_sources(POSITIONS, noise + planets, NO_SOURCES)
    assert beside.scatter == pytest.approx(ring_noise(POSITIONS, noise).scatter, rel=0.2)


def test_few_places_raise_the_threshold_as_students_t_does():
    freedom = np.array([5.0, 24, 1e6])
    level = as_student(5, freedom)
    assert level == pytest.approx(stats.t.isf(stats.norm.sf(5), freedom))
    assert as_gaussian(level, freedom) == pytest.approx(5)
