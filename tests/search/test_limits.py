"""The contrast curve claims no more than the search has ruled out."""

import numpy as np
import pytest
from nights import PLANET, STAR, air, counts, light, plain, told

import millispeckle as ms

pytestmark = pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")


def test_a_ring_that_was_mostly_not_searched_has_no_limit():
    camera = {"pixels": 13, "star": {"x": 2, "y": 2}}
    maps = ms.scan(counts(plain())[:, 8:, 8:], air().seen(), told(camera=camera, fit_sources=[]))
    assert np.all(maps.searched_share >= 0.5) and np.all(maps.separation < 2) and maps.x.max() > 3
    whole = ms.scan(counts(plain()), air().seen(), told(fit_sources=[]))
    assert np.all(whole.searched_share[whole.separation < 3.2] == 1) and whole.separation.max() < 4.1


def test_two_opposite_planets_are_found_or_lie_under_the_limit():
    keys = told(
        sensor={"calibrate": True}, fit_sources=[], scan={"inner": 2, "outer": 3.5, "max_candidates": 3}
    )
    (x, y), flux = PLANET[:2], 300
    pair = light(planet=(x, y, flux)) + light(planet=(-x, -y, flux)) - light(planet=(0, 0, 0))
    maps = ms.scan(counts(pair), air().seen(), keys)
    limit = np.interp(np.hypot(x, y), maps.separation, maps.contrast_5sigma)
    assert maps.sizes["candidate"] == 2 or (limit > flux / STAR and "two planets" in maps.warnings.item())
    single = ms.scan(counts(plain()), air().seen(), keys)
    assert single.sizes["candidate"] == 1 and single.warnings == ""
