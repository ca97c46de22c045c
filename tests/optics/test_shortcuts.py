"""The quicker ways through the optics, against the plain ones."""

import numpy as np
import pytest
from scipy import special
from support import screens, small

from millispeckle.instrument.parts import Instrument
from millispeckle.model.scene import Scene
from millispeckle.optics.band import fewer, flat_band, quadrature
from millispeckle.optics.coronagraphs import lyot
from millispeckle.optics.grid import annulus, pupil_grid, spiders
from millispeckle.optics.warp import Placing, Splines, Warp


def channel(width, **keys):
    scene = Scene.nominal(Instrument(small(**keys)))
    scene.band = quadrature(*flat_band(width), 12)
    return scene.channels[0]


@pytest.mark.parametrize(("width", "strength"), [(0.2, 1), (0.05, 3), (0.5, 20), (0.2, 1 + 0.1j)])
def test_each_wavelength_has_its_own_field(width, strength):
    optics, phase, static = channel(width), strength * screens(4), np.full((32, 32), 0.1)
    for imager in optics.imagers:
        exact = imager.geometry.pupil * np.exp(1j * imager.scale * (phase + static))
        np.testing.assert_allclose(imager.enter(phase, static), exact, atol=5e-5)


@pytest.mark.parametrize("width", [0.1, 0.2, 0.3])
def test_fewer_wavelengths_give_a_faint_sources_core_and_all_its_light(width):
    numbers, shares = quadrature(*flat_band(width), 17)
    few = fewer(numbers, shares, 2.5)
    x = np.pi * np.outer(np.linspace(0.01, 20, 400), numbers)
    airy = (2 * special.j1(x) / x * numbers) ** 2
    assert np.count_nonzero(few) <= 0.6 * len(shares) and few.sum() == pytest.approx(1, abs=1e-5)
    assert np.abs(airy @ (few - shares)).max() < 1e-3


def test_both_ways_through_a_lyot_coronagraph_agree(monkeypatch):
    keys = {"coronagraph": {"lyot": {"mask_transmission": 0.1}}}
    positions, rng, found = np.array([[0, 0], [1.7, -1.1]]), np.random.default_rng(0), []
    values = (rng.normal(size=(4, 2, 225)) + 1j * rng.normal(size=(4, 2, 225))).astype(np.complex64)
    for cost in (0, np.inf):
        monkeypatch.setattr(lyot, "_RELAY_COST", (cost, cost))
        imager = channel(0.1, **keys, camera={"pixels": 15}).imagers[0]
        propagator = imager.towards(positions)
        found.append((type(propagator), propagator(imager.enter(screens(4))), propagator.adjoint(values)))
    assert found[0][0] is not found[1][0]
    for one, other in zip(found[0][1:], found[1][1:], strict=True):
        np.testing.assert_allclose(one, other, atol=1e-5 * np.abs(one).max())


@pytest.mark.parametrize("seed", range(3))
def test_a_warp_has_the_right_transpose(seed):
    rng = np.random.default_rng(seed)
    lit = annulus(24, 1, 0.3 * seed) * spiders(24, 4, 0.05 * seed) > 0
    warp = Warp(Splines(lit), Placing(rng.normal(), complex(*rng.normal(0, 0.03, 2)), 1.05), np.float64)
    phase, values = rng.normal(size=(2, 3, 24, 24))
    assert np.vdot(warp(phase)[0], values) == pytest.approx(np.vdot(phase, warp.transpose(values)))


@pytest.mark.parametrize(("frames", "unit"), [(1, 1), (17, 1), (9, 1 + 0.5j)])
def test_a_warp_moves_a_ripple_and_gives_its_slopes(frames, unit):
    warp = Warp(Splines(annulus(48, 1, 0) > 0), Placing(0.4, 0.02 - 0.01j, 1.03), np.float32)
    (x, y), sizes = pupil_grid(48), unit * np.linspace(1, 2, frames)[:, None]
    placed, slopes = warp(sizes[..., None] * np.sin(9 * x - 5 * y))
    inner = np.abs(warp.origins) < 0.3
    angle = (9 * warp.origins.real - 5 * warp.origins.imag)[inner]
    for found, wanted in zip(
        [placed, *slopes()], [np.sin(angle), 9 * np.cos(angle), -5 * np.cos(angle)], strict=True
    ):
        np.testing.assert_allclose(found[:, inner], sizes * wanted, atol=1e-3 * np.abs(wanted).max())
