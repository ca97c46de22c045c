"""The procedure by which the benchmark measures every method's contrast."""

import numpy as np
import pytest

from benchmarks.comparison import curves
from benchmarks.comparison.observations import Night


class Sky:
    def __init__(self, values):
        self.values = values

    def injected(self, positions, contrast):
        return Sky(
            self.values
            + contrast * (curves.STEP * curves.CELLS[:, None] == positions).all(axis=2).any(axis=1)
        )


def test_the_limit_is_five_times_the_noise_over_the_throughput_of_the_best_setting():
    rng = np.random.default_rng(0)

    def reduction(sky):
        noisy = sky.values + rng.normal(0, 1e-3, len(sky.values))
        return {"noisy": noisy, "dim but clean": 7 + 0.1 * sky.values}

    trial, *skies = (Sky(rng.normal(0, 1e-4, len(curves.CELLS))) for _ in range(201))
    found = curves.limit([reduction], skies, trial)
    assert found.contrast == pytest.approx(5e-4, rel=4 / np.sqrt(2 * (len(curves.CELLS) - 1) * len(skies)))
    assert (found.setting, found.throughput, found.tried) == ("dim but clean", pytest.approx(0.1), 2)


def test_every_method_puts_a_planet_where_it_is(tmp_path):
    pytest.importorskip("vip_hci", reason="VIP is a dependency of `make compare` alone")
    from benchmarks.comparison.methods import METHODS

    empty, place = Night(tmp_path, 400, 0).observation(0, 200), 5
    lit = empty.injected(curves.STEP * curves.CELLS[[place]], 1e-2)
    for name in ("reference", "pca_reference", "millispeckle"):
        before, after = (next(iter(METHODS[name][0](one).values())) for one in (empty, lit))
        assert np.argmax(after - before) == place, name
