"""The procedure by which the benchmark measures every method's false flux."""

from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np
import pytest

from benchmarks.comparison.observation import PLANET_FLUX, PLANETS, Observation
from benchmarks.comparison.scoring import PLACES, at_places, measure, scores
from benchmarks.unexplained.night import Night

LIT = np.isin(PLACES, PLANETS)


@dataclass
class Sky:
    false_flux: float
    planets: float = 0

    def with_planets(self):
        return replace(self, planets=PLANET_FLUX)


def reduction(sky):
    noise, planets = np.resize([1, -1], len(PLACES)), sky.planets * LIT
    return {
        "steady": 3 * noise + planets,
        "dim": 0.1 * (sky.false_flux * noise + planets),
        "blind": 0 * noise,
        "with a hole": np.where(LIT, planets, np.nan),
    }


def test_a_setting_is_chosen_on_one_night_and_scored_on_another_with_its_throughput_corrected():
    found = measure([reduction], Sky(2), Sky(5))
    assert (found["setting"], found["tried"]) == ("dim", 4)
    assert (found["false_flux"], found["throughput"], found["on_trial"]["dim"]) == pytest.approx((5, 0.1, 2))


def test_places_are_read_where_they_are():
    y, x = (np.indices((27, 27)) - 13) / 3
    np.testing.assert_allclose(at_places(x + 1j * y, 3), PLACES)
    assert (len(PLACES), LIT.sum()) == (24, len(PLANETS))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "package", "least"),
    [("pca", "vip_hci", 0.01), ("trap", "trap", 0.5), ("millispeckle", "millispeckle", 0.7)],
)
def test_every_method_puts_the_planets_where_they_are(tmp_path, method, package, least):
    pytest.importorskip(package, reason="a dependency of `make compare` alone")
    first = import_module(f"benchmarks.comparison.by_{method}").REDUCTIONS[0]
    assert max(score.throughput for score in scores(first, Observation(Night(1000, 101), tmp_path))) > least
