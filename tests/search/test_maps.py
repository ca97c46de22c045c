"""The maps, against real fits at their positions."""

import numpy as np
import pytest
import xarray as xr
from search.scenes import PLAIN, SMALL, planet, scene

import millispeckle as ms
from millispeckle.search import scores

pytestmark = pytest.mark.filterwarnings("error::millispeckle.FitWarning")

DRIFT = {"knots": 2, "truth": [[0, 0, 0, 0], [0.01, 0, -0.01, 0.02]]}
SET_UPS = {
    "plain": {},
    "no modes": {"aberration": {}},
    "rotation": {"rotation": {"span_deg": 60}},
    "drift": {"aberration": SMALL["aberration"] | {"drift": DRIFT}},
    "prior and amplitude": {"aberration": SMALL["aberration"] | {"prior_rms": 0.05, "complex": True}},
    "lyot": {"coronagraph": {"lyot": {"mask_radius": 1.5}}},
    "exposures": {"camera": SMALL["camera"] | {"exposure_frames": 4, "read_noise": 1, "background": 2}},
    "star and background": {"fit": {"star_flux": True, "background": True}},
    "a high floor": {"fit": {"weight_floor": 30}},
    "unseen phase": {"sensor": {"unseen_rms": 0.1, "max_cycles": 8}},
    "sensor noise": {"sensor": {"noise_rms": 0.1, "max_cycles": 8, "gain": 0.8, "delay_frames": 1}},
}


@pytest.mark.parametrize("keys", SET_UPS.values(), ids=SET_UPS)
def test_a_cell_of_the_map_is_the_fit_at_its_position(keys):
    frames, phase, experiment = scene(256, scan=PLAIN | {"step": 1.25}, **keys)

    def both(frames):
        frames[:, 3, 9] = frames[5] = np.nan
        fit = ms.estimate(frames, phase, experiment.replace(fit_sources=[{"x": 0, "y": -2.5}]))
        return ms.scan(frames, phase, experiment).sel(x=0, y=-2.5), fit.flux.item(), fit.flux_sigma.item()

    # The map takes one step with the weights of an empty sky, and the fit goes on with its own. So their
    # fluxes part at second order in the flux, and their σ at first order.
    cell, flux, sigma = both(frames)
    assert cell.flux.item() == pytest.approx(flux, abs=0.1 * (sigma + flux**2 / sigma))
    if not experiment.sensor:
        cell, _, sigma = both(ms.simulate(phase, experiment))
    assert cell.flux_sigma.item() == pytest.approx(sigma, rel=0.1 if experiment.sensor else 0.005)


def test_noise_free_frames_give_a_faint_planet_its_flux_under_a_speckle():
    _, phase, experiment = scene(sources=[planet(0, -2.5, 0.2)], scan=PLAIN)
    maps = ms.scan(ms.simulate(phase, experiment), phase, experiment)
    assert maps.flux.sel(x=0, y=-2.5).item() == pytest.approx(0.2, rel=0.02)


def test_channels_combine_for_the_stars_spectrum():
    channels = [{"wavelength_nm": 1000, "star_flux": 5e4}, {"wavelength_nm": 1300, "star_flux": 1.5e5}]
    _, phase, experiment = scene(channels=channels, sources=[planet(2, 1, [0.1, 0.3])], scan=PLAIN)
    frames = ms.simulate(phase, experiment)
    cell, fit = ms.scan(frames, phase, experiment).sel(x=2, y=1), ms.estimate(frames, phase, experiment)
    assert cell.flux.item() == pytest.approx(0.2, rel=0.02)
    combined = np.sum(fit.contrast_sigma.values**-2) ** -0.5
    assert (cell.flux_sigma / cell.star_flux).item() == pytest.approx(combined, rel=0.03)


def test_a_scan_knows_nothing_of_the_truth():
    frames, phase, experiment = scene(sources=[planet(2, 1, 30)])
    told = ms.scan(frames, phase, experiment.replace(weights="truth", estimators=["linear"]))
    untold = experiment.replace(
        sources=[], star_flux=experiment.star_flux, aberration={"modes": SMALL["aberration"]["modes"]}
    )
    xr.testing.assert_equal(told, ms.scan(frames, phase, untold))


def test_the_maps_do_not_depend_on_how_the_positions_are_cut_into_passes(monkeypatch):
    arguments = scene(64, sources=[planet(2, 1, 30)])
    whole = ms.scan(*arguments)
    monkeypatch.setattr(scores, "_BATCH_VALUES", 8 * 5 * 19**2)
    monkeypatch.setattr(scores, "_BATCHES", 7)
    cut = ms.scan(*arguments)
    for name in ("snr", "residual_snr"):
        np.testing.assert_allclose(cut[name], whole[name], atol=0.02)
    np.testing.assert_allclose(cut.flux_sigma, whole.flux_sigma, rtol=0.01)


def test_the_naive_map_is_biased_and_the_corrected_one_is_not():
    sensor = {"unseen_rms": 0.15, "max_cycles": 8}
    frames, phase, experiment = scene(256, sensor=sensor, scan=PLAIN)
    with pytest.warns(ms.FitWarning, match="does not describe"):
        naive = ms.scan(frames, phase, experiment.replace(sensor=sensor | {"correct": False}))
    assert naive.snr.mean() > 4
    assert abs(ms.scan(frames, phase, experiment).snr.mean()) < 1


def test_a_position_that_the_star_itself_fills_gets_no_false_precision():
    maps = ms.scan(*scene(fit={"star_flux": True}, scan={"inner": 0, "outer": 1}))
    assert maps.flux_sigma.sel(x=0, y=0) == 1e5
    assert maps.snr.sel(x=0, y=0) == 0
    assert maps.sizes["candidate"] == 0
