"""The maps of a large field against those from exact trial images, on HCIPy's frames."""

from functools import cache

import numpy as np
import pytest
from nights import PLANET, air, counts, light, told

import millispeckle as ms
from millispeckle.recording import Recording
from millispeckle.search.fitter import Answer, Pass
from millispeckle.search.split import SplitSearch

PERFECT = {"coronagraph": "perfect"}, {"mask_radius": None}


@cache
def night(**optics):
    phase = air(256).seen()
    return counts(light(phase, **optics)), phase


@pytest.mark.parametrize(
    ("keys", "optics"),
    [
        PERFECT,
        ({"camera": {"pixel_fill": 1}, "bandwidth": 0.05}, {"pixel_fill": 1}),
        (
            PERFECT[0] | {"rotation": {"span_deg": 3}, "fit": {"per_frame": ["flux", "background"]}},
            PERFECT[1],
        ),
    ],
)
def test_the_maps_are_those_of_exact_images(keys, optics):
    """Steady images forgo the flicker, which may cost 3% of the depth. With the probes, σ is 6% off."""
    experiment = told(**keys, scan={"step": 0.7, "max_candidates": 0})
    exact, quick = (
        ms.scan(*night(**optics), experiment.replace(fit=experiment.fit.replace(fisher=kind)))
        for kind in ("full", "sampled")
    )
    empty = np.hypot(exact.x - PLANET[0], exact.y - PLANET[1]) > 1
    assert 0 < (quick.snr - exact.snr).where(empty).std() < np.sqrt(1.03**2 - 1)
    errors = abs(quick.flux_sigma / exact.flux_sigma - 1).where(empty)
    assert (errors**2).mean() < 0.06**2 and errors.max() < 0.2
    assert quick.flux.where(~empty).max().item() == pytest.approx(
        exact.flux.where(~empty).max().item(), rel=0.05
    )
    assert quick.threshold.item() == pytest.approx(exact.threshold.item(), rel=0.03)


@pytest.mark.parametrize("fisher", ["full", "sampled"])
def test_a_search_in_blocks_finds_the_planet_as_the_whole_does(fisher):
    frames, phase = night(**PERFECT[1])
    experiment = told(**PERFECT[0], fit_sources=[], fit={"fisher": fisher}, scan={"step": 0.7, "outer": 3})
    whole, split = ms.scan(frames, phase, experiment), SplitSearch(experiment, Recording(phase, frames))
    start, history = split.start(), []
    while isinstance(asked := split.advance(start, history), Pass):
        asked = Pass.from_dataset(asked.to_dataset())
        first, second = (split.sums(asked, rows).to_dataset() for rows in (range(128), range(128, 256)))
        history.append(Answer.from_dataset(first) + Answer.from_dataset(second))
    asked = split.fit(start, history)
    for name, value in zip(("x", "y", "flux"), PLANET, strict=True):
        sigma = whole[f"candidate_{name}_sigma"].item()
        assert abs(whole[f"candidate_{name}"].item() - value) < 4 * sigma
        assert abs(whole[f"candidate_{name}"] - asked[f"candidate_{name}"]).item() < 1e-3 * sigma
    np.testing.assert_allclose(asked.residual_snr, whole.residual_snr, atol=3e-3)
    np.testing.assert_allclose(asked.flux_sigma, whole.flux_sigma, rtol=1e-3)
