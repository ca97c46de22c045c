"""Pixels, bands, downstream flaws, the vortex and the EMCCD, against HCIPy and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from nights import PLANET, STAR, air, site, told
from scipy import special

import millispeckle as ms
from benchmarks.instrument.observatory import flat_band
from millispeckle.optics.band import flat_band as fine_band
from millispeckle.optics.band import quadrature
from millispeckle.optics.pixels import Axis, Resampled

BRIGHT = (*PLANET[:2], 2000)
PERFECT = ({"coronagraph": "perfect"}, {"mask_radius": None})
STOP = {"outer": 0.9, "inner": 0.25}
BEHIND = [0.1, -0.15, 0.08, 0.05]
DOWNSTREAM = {"downstream": {"modes": [{"zernike": {"first": 4, "last": 7}}], "truth": BEHIND}}


def simulated(phase, **keys):
    source = dict(zip(("x", "y", "flux"), BRIGHT, strict=True))
    return ms.simulate(phase, told(sources=[source], fit={"precision": "double"}, **keys)).values


def mismatch(keys, changes):
    """The largest error, over the brightest pixel."""
    phase, observatory = air().seen()[:3], replace(site(**changes), upstream=0.0)
    expected = observatory.frames(phase, [(0, 0, STAR), BRIGHT])
    return np.abs(simulated(phase, **keys) - expected).max() / expected.max()


# The limits are those of HCIPy's side: its nodes in a pixel and a band, and its sampling of the masks.
@pytest.mark.parametrize(
    ("keys", "changes", "limit"),
    [
        ({"camera": {"pixel_fill": 1}}, {"pixel_fill": 1}, 1e-4),
        ({"camera": {"pixel_fill": 0.6}}, {"pixel_fill": 0.6}, 1e-4),
        ({"camera": {"pixel_fill": 1, "sampling": 1.8}}, {"pixel_fill": 1, "sampling": 1.8}, 1e-3),
        (PERFECT[0] | {"bandwidth": 0.3}, PERFECT[1] | {"band": flat_band(0.3)}, 1e-3),
        ({"bandwidth": 0.2}, {"band": flat_band(0.2)}, 3e-3),
        ({"aberration": DOWNSTREAM}, {"downstream": site().zernikes(np.array(BEHIND), 4)}, 1e-9),
        (
            PERFECT[0] | {"aberration": DOWNSTREAM},
            PERFECT[1] | {"downstream": site().zernikes(np.array(BEHIND), 4)},
            1e-9,
        ),
        ({"camera": {"truth": {"star": {"x": 11.3, "y": 9.4}}}}, {"star_offset": (1.3, -0.6)}, 1e-9),
        ({"camera": {"truth": {"sampling": 3.1}}}, {"sampling": 3.1}, 1e-9),
        *(
            ({"coronagraph": {"vortex": {"charge": k, "stop": STOP}}}, {"charge": k}, 5e-3)
            for k in (2, 4, -2)
        ),
    ],
)
def test_each_effect_matches_hcipy_and_matters(keys, changes, limit):
    assert mismatch(keys, changes) < limit
    assert mismatch(PERFECT[0] if "mask_radius" in changes else {}, changes) > max(5 * limit, 0.005)


@pytest.mark.parametrize("seed", range(5))
def test_a_pixel_dims_a_fringe_by_its_sinc_and_has_the_right_adjoint(seed):
    rng = np.random.default_rng(seed)
    fill, sampling, (u, v) = rng.uniform(0.3, 1), rng.uniform(0.8, 5), rng.uniform(-0.7, 0.7, 2)
    rows, columns = Axis(7, rng.uniform(-3, 9), sampling, fill), Axis(9, rng.uniform(-3, 9), sampling, fill)
    pixels = Resampled(rows, columns, 1, np.float64)

    def fringe(y, x):
        return np.cos(2 * np.pi * np.add.outer(v * y, u * x) + seed).ravel()

    dimming = np.sinc(fill * u / sampling) * np.sinc(fill * v / sampling)
    samples, values = fringe(pixels.y, pixels.x), rng.normal(size=63)
    np.testing.assert_allclose(
        sampling**2 * pixels.collect(samples), dimming * fringe(rows.centres, columns.centres), atol=1e-6
    )
    assert pixels.collect(samples) @ values == pytest.approx(samples @ pixels.adjoint(values))


@pytest.mark.parametrize(("width", "reach"), [(0.02, 4), (0.1, 6), (0.3, 6), (0.3, 20), (0.5, 12)])
def test_few_wavelengths_integrate_an_airy_pattern_over_the_band(width, reach):
    def airy(numbers, shares):
        x = np.pi * np.outer(np.linspace(0.1, reach, 200), numbers)
        return (2 * special.j1(x) / x * numbers) ** 2 @ shares

    lengths, photons = fine_band(width)
    numbers, shares = quadrature(lengths, photons, reach)
    envelope = np.minimum(8 / np.pi**4 / np.linspace(0.1, reach, 200) ** 3, 1)
    assert (
        np.abs((airy(numbers, shares) - airy(1 / lengths, photons / photons.sum())) / envelope).max() < 0.02
    )
    assert len(numbers) <= 3 + 2 * width * reach


def test_a_vortex_takes_the_light_of_a_clear_pupil_out_of_its_stop():
    keys = {"pupil": {"pixels": 96}, "camera": {"pixels": 21}}
    flat = np.zeros((1, 96, 96))
    bare = ms.simulate(flat, ms.Experiment.from_dict(keys | {"coronagraph": "none"}))
    dark = ms.simulate(
        flat, ms.Experiment.from_dict(keys | {"coronagraph": {"vortex": {"stop": {"outer": 0.9}}}})
    )
    assert dark.max() < 1e-4 * bare.max()


def test_an_emccd_keeps_the_mean_and_multiplies_the_variance():
    experiment, mean = told(camera={"excess_noise": 1.414}), 6.0
    frames = np.asarray(ms.add_noise(np.full((256, 21, 21), mean), experiment, seed=0), float)
    variance = 1.414**2 * mean
    # A Poisson number of exponential pulses has an excess kurtosis of 6 over its mean.
    assert frames.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / frames.size))
    assert frames.var() == pytest.approx(variance, rel=4 * np.sqrt((2 + 6 / mean) / frames.size))


@pytest.mark.parametrize("pixels", [24, 40, 80])
def test_a_binned_pupil_keeps_the_throughput_of_its_thin_spiders(pixels, tmp_path):
    axis = (np.arange(400) - 199.5) / 400
    x, y = np.meshgrid(axis, axis)
    pupil = (np.hypot(x, y) <= 0.5) & (np.hypot(x, y) >= 0.15)
    for angle in np.radians([10, 70, 130]):
        pupil &= np.abs(x * np.sin(angle) - y * np.cos(angle)) > 0.012
    np.save(tmp_path / "pupil.npy", pupil)
    keys = {"pupil": {"pixels": pixels, "mask": tmp_path / "pupil.npy"}, "coronagraph": "none"}
    experiment = ms.Experiment.from_dict(keys | {"camera": {"pixels": 15, "sampling": 3}, "star_flux": 1})
    peak = ms.simulate(np.zeros((1, pixels, pixels)), experiment).max()
    assert peak == pytest.approx(pupil.mean() / 3**2, rel=0.003)
