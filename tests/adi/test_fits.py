"""Fits and searches of HCIPy's frames, with no sensor's record."""

import tracemalloc

import numpy as np
import pytest
from scipy import ndimage, stats

import millispeckle as ms
from benchmarks.adi import calibration
from benchmarks.adi.simulated import SAMPLING, STAR
from millispeckle.recording import Computed

pytestmark = pytest.mark.filterwarnings("ignore:exact. left out as outliers")

PLANET = X, Y, CONTRAST = (3.1, -2.3, 5e-4)
PARTS = ("photon", "sensor", "unexplained")


def assert_finds_the_planet(result):
    assert result.sizes["candidate"] == 1
    assert result.good_fit and result.converged
    for name, true in zip(("x", "y", "contrast"), PLANET, strict=True):
        assert abs(result[f"candidate_{name}"].item() - true) < 3.5 * result[f"candidate_{name}_sigma"].item()


def test_a_search_finds_the_planet_alone_on_a_map_of_unit_scatter(observe, set_up):
    night = observe(planets=(PLANET,))
    result = ms.scan(night.frames, None, set_up(night))
    assert_finds_the_planet(result)
    assert result.candidate_flux.item() == pytest.approx(STAR * result.candidate_contrast.item())
    assert result.candidate_flux.units == "counts/frame"
    assert float(result.residual_snr.std()) == pytest.approx(1, abs=0.2)
    assert result.threshold > 5.5, "known noise would need 4.5"
    parts = [result[f"candidate_flux_sigma_{part}"].item() for part in PARTS]
    assert np.linalg.norm(parts) == pytest.approx(result.candidate_flux_sigma.item())
    assert parts[0] > parts[1] == 0


def test_a_planet_comes_back_whole_and_does_not_raise_its_own_noise(observe, set_up):
    """The two nights share their speckles, so only photon noise and the mask's 2% part them."""
    fits = []
    for planets in ((), (PLANET,)):
        night = observe(planets=planets)
        fits.append(ms.estimate(night.frames, None, set_up(night, fit_sources=[{"x": X, "y": Y}])))
    assert (fits[1].contrast - fits[0].contrast).item() == pytest.approx(CONTRAST, rel=0.06)
    assert (fits[1].flux_sigma / fits[0].flux_sigma).item() == pytest.approx(1, abs=0.2)


def test_planets_in_one_ring_do_not_hide_each_other(observe, set_up):
    night = observe(planets=(PLANET, (-1, 3.7, CONTRAST), (-3.4, -1.8, CONTRAST)))
    assert ms.scan(night.frames, None, set_up(night)).sizes["candidate"] == 3
    with pytest.warns(ms.FitWarning, match="scan.max_candidates"):
        assert ms.scan(night.frames, None, set_up(night, scan={"max_candidates": 2})).sizes["candidate"] == 2


def test_outliers_and_gaps_make_no_candidate(observe, set_up):
    night, rng = observe(planets=(PLANET,)), np.random.default_rng(0)
    frames = night.frames
    frames[:, 25, 9] += 3e4
    frames[5, 8, 12] += 1e5
    frames[9, 27:30, 20:23] += 2e4  # as wide as a source
    frames[14] += 3e3 * rng.normal(size=frames.shape[1:])
    frames[17], frames[:, :, 0], frames[:4, :3] = np.nan, 0, np.nan
    frames[rng.random(frames.shape) < 0.003] = np.nan
    result = ms.scan(frames, None, set_up(night))
    assert_finds_the_planet(result)
    assert all(
        words in result.warnings.item() for words in ("(x=9, y=25)", "frame 5 at (x=12, y=8)", "frame 14")
    )


def test_in_a_fixed_field_the_error_bar_is_that_of_the_static_speckles(observe, set_up):
    night = observe(span_deg=0)
    night.frames[:, 25, 9] += 3e4
    with pytest.warns(ms.FitWarning, match="static speckle"):
        result = ms.scan(night.frames, None, set_up(night))
        fit = ms.estimate(night.frames, None, set_up(night, fit_sources=[{"x": X, "y": Y}]))
    assert result.sizes["candidate"] == 0
    assert float(result.snr.std()) == pytest.approx(1, abs=0.2)
    assert abs(result.snr.mean()) < 0.3
    assert fit.flux_sigma_unexplained > fit.flux_sigma_photon


def white_frames(count, flux, side=27):
    """A Gaussian source on noise of rms 1 and a static pattern, computed as it is read."""
    y, x = np.indices((side, side)) - side // 2
    static, angles = (
        30 * np.random.default_rng(0).random((side, side)),
        np.radians(np.linspace(-40, 40, count)),
    )

    def spot(at):
        return np.exp(-(np.abs(x + 1j * y - at[..., None, None]) ** 2) / 3.6) / (3.6 * np.pi)

    def frames(start, stop):
        noise = np.random.default_rng(start + 1).normal(size=(stop - start, side, side))
        return static + noise + flux * spot(3 * SAMPLING * np.exp(1j * angles[start:stop]))

    images = spot(3 * SAMPLING * np.exp(1j * angles[:: count // 100]))
    return (
        Computed((count, side, side), frames),
        spot(np.zeros(())),
        (count * images.var(axis=0).sum()) ** -0.5,
    )


def test_a_long_sequence_is_binned_in_bounded_memory_and_reaches_the_bound(tmp_path):
    from millispeckle.adi import estimate_alone

    cube, psf, bound = white_frames(32_000, 1)
    np.save(tmp_path / "psf.npy", psf)
    keys = {"psf": "psf.npy", "rotation": {"span_deg": 80}, "camera": {"sampling": SAMPLING}}
    experiment = ms.Experiment.from_dict(keys | {"fit_sources": [{"x": 3, "y": 0}]}, tmp_path)
    tracemalloc.start()
    fit = estimate_alone(cube, experiment)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6, "the frames take 190 MB"
    assert abs(fit.flux.item() - 1) < 4 * bound
    # The ring measures σ to 15%.
    assert 0.55 < fit.flux_sigma.item() / bound < 1.55
    assert fit.flux_sigma_photon > 0.9 * fit.flux_sigma


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")
@pytest.mark.parametrize("case", list(calibration.CASES)[1:3])
def test_false_alarms_and_error_bars_hold(case, tmp_path):
    nights = [calibration.one_night(seed, calibration.CASES[case], tmp_path) for seed in range(12)]
    errors = np.ravel([night["flux"] for night in nights])
    assert sum(night["alarm"] for night in nights) <= 6, "a chance of 0.2 gives more in 0.4% of runs"
    assert abs(errors.mean()) < 3 / np.sqrt(len(errors))
    # Each σ is measured in its ring, from about ten degrees of freedom, so the errors follow Student's t.
    variance, kurtosis = stats.t.stats(10, moments="vk")
    assert errors.std() == pytest.approx(variance**0.5, rel=3 * np.sqrt((2 + kurtosis) / (4 * len(errors))))


def test_a_halo_that_comes_and_goes_is_filtered_out_and_the_planet_stays_whole(observe, set_up):
    night, rng = observe(planets=(PLANET,)), np.random.default_rng(0)
    halo = ndimage.gaussian_filter(rng.normal(size=night.frames.shape), 4, axes=(1, 2))
    result = ms.scan(night.frames + 200 * halo / halo.std(), None, set_up(night))
    assert result.highpass
    assert_finds_the_planet(result)
