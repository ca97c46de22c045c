"""Finding planets, one after another."""

import numpy as np
import pytest
import yaml
from search.scenes import PLAIN, SMALL, assert_found, planet, scene

import millispeckle as ms
from millispeckle.instrument.trial_grid import scan_grid
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.search import iteration
from millispeckle.search.joint import JointFitter
from millispeckle.wavefronts.synthetic import aeos_screens

pytestmark = pytest.mark.filterwarnings("error::millispeckle.FitWarning")


@pytest.mark.slow
def test_the_blind_scan_of_the_example_finds_its_three_planets_and_no_other(repository):
    keys = yaml.safe_load((repository / "examples/search.yaml").read_text("utf-8"))["experiments"]
    experiment, planets = ms.Experiment.from_dict(keys["three_planets"]), keys["three_planets"]["sources"]
    phase = aeos_screens(1000, 80, 1)
    frames = ms.add_noise(ms.simulate(phase, experiment), experiment, 1)
    maps = ms.scan(frames, phase, experiment.replace(sources=[]))
    assert_found(maps, planets)
    for number, one in enumerate(planets):
        found = maps.isel(candidate=number)
        assert np.hypot(found.candidate_x - one["x"], found.candidate_y - one["y"]) < 0.2
        assert maps.snr.sel(x=one["x"], y=one["y"], method="nearest") > maps.threshold
    far = [np.hypot(maps.x - one["x"], maps.y - one["y"]) > 1.1 for one in planets]
    assert maps.snr.where(far[0] & far[1] & far[2]).max() < maps.threshold
    assert (abs(maps.coefficients - list(experiment.aberration.truth)) < 4 * maps.coefficient_sigma).all()


def test_a_candidate_starts_at_the_peak_between_the_positions():
    rows, columns = np.divmod(np.arange(20), 5)
    grid = SkyGrid(0.5, 0.5 * np.arange(4), 0.5 * np.arange(5), rows, columns)
    for peak, start in [((1.2, 0.4), (1.2, 0.4)), ((1.9, 0.9), (2, 0.9))]:  # the second is at the edge
        values = np.exp(-np.sum((grid.positions - peak) ** 2, axis=1))
        np.testing.assert_allclose(grid.summit(values, values.argmax()), start)
    np.testing.assert_array_equal(grid.summit(-values, 7), grid.positions[7])


def test_the_map_shows_each_candidate_free_of_the_others_leakage():
    planets = [planet(2, 1, 3000), planet(2, -1, 20)]
    frames, phase, experiment = scene(sources=planets)
    maps = ms.scan(frames, phase, experiment)
    assert_found(maps, planets)
    for one in planets:
        cell = maps.sel(x=one["x"], y=one["y"])
        assert abs(cell.flux - one["flux"]) < 4 * cell.flux_sigma
    assert maps.residual_snr.max() < maps.threshold
    plain = ms.scan(frames, phase, experiment.replace(scan=PLAIN))
    assert plain.sizes["candidate"] == 0
    np.testing.assert_allclose(plain.snr, maps.snr, rtol=0.01, atol=0.05)
    with pytest.warns(ms.FitWarning, match="does not describe"):
        leaky = ms.scan(frames, phase, experiment.replace(scan=PLAIN, fit={"unexplained": False}))
    assert (leaky.snr > leaky.threshold).sum() > 3 * (maps.snr > maps.threshold).sum()


DRIFT = {"knots": 3, "truth": [[0, 0, 0, 0], [0.01, 0, 0, 0.03], [0, 0.02, 0, -0.02]]}
SKIES = {
    "a companion of a tenth of the star": ({}, [planet(-1.7, 1.2, 1e4)]),
    "a close pair": ({}, [planet(2.1, 0.4, 400), planet(2.2, -0.3, 200)]),
    "just outside the map": ({}, [planet(3.3, 0.2, 300)]),
    "a coarse grid": ({"scan": {"step": 1, "outer": 3}}, [planet(1.5, 1.5, 100)]),
    "rotation": ({"rotation": {"span_deg": 90}}, [planet(-1.2, 2.1, 40)]),
    "drift": ({"aberration": SMALL["aberration"] | {"drift": DRIFT}}, [planet(0.1, -2.4, 40)]),
    "channels": ({"channels": [1000, 1250]}, [planet(1.8, 1.3, [10, 50])]),
    "positive fluxes": ({"fit": {"positive": True, "star_flux": True}}, [planet(1.8, 1.3, 40)]),
    "a faint star": ({"star_flux": 1000}, [planet(1.8, 1.3, 5)]),
    "an imperfect sensor": (
        {"sensor": {"unseen_rms": 0.1, "noise_rms": 0.05, "max_cycles": 8}},
        [planet(2.2, 1.3, 1000), planet(-1.4, -1.9, 50)],
    ),
}


@pytest.mark.parametrize(("keys", "planets"), SKIES.values(), ids=SKIES)
def test_planets_are_found_within_their_error_bars(keys, planets):
    assert_found(ms.scan(*scene(sources=planets, **keys)), planets)


def test_a_known_source_is_fitted_where_it_is_said_to_be_and_is_no_candidate():
    known = [{"x": 2, "y": 1}, {"x": 0, "y": 2}]
    maps = ms.scan(*scene(sources=[planet(2, 1, 500), planet(-2.1, -0.8, 30)], fit_sources=known))
    assert_found(maps, [planet(-2.1, -0.8, 30)])
    for cell, flux in ((maps.sel(known[0]), 500), (maps.sel(known[1]), 0)):
        assert abs(cell.flux - flux) < 4 * cell.flux_sigma < 20


def test_a_candidate_that_later_ones_explain_is_dropped(monkeypatch):
    strongest, decoys = iteration._strongest, [(2, -0.5)]
    positions = scan_grid(ms.Experiment.from_dict(SMALL), (0, 1)).positions

    def leakage_first(joint, among):
        return int((positions == decoys.pop()).all(axis=1).argmax()) if decoys else strongest(joint, among)

    monkeypatch.setattr(iteration, "_strongest", leakage_first)
    planets = [planet(2, 1.5, 1000)]
    assert_found(ms.scan(*scene(sources=planets)), planets)


def test_a_search_that_is_cut_short_says_so():
    arguments = scene(sources=[planet(2, 1, 100), planet(-2, 0, 20)], scan={"outer": 3, "max_candidates": 1})
    with pytest.warns(ms.FitWarning) as caught:
        maps = ms.scan(*arguments)
    assert maps.sizes["candidate"] == 1
    assert "scan.max_candidates" in str(caught[-1].message)
    assert "scan.max_candidates" in maps.warnings.item()


def test_a_ring_that_the_model_lacks_gives_no_candidates():
    ring = [planet(2 * np.cos(angle), 2 * np.sin(angle), 20) for angle in 0.314 * np.arange(20)]
    frames, phase, experiment = scene(64, sources=ring, scan={"outer": 3, "max_candidates": 3})
    maps = ms.scan(frames, phase, experiment)
    assert maps.sizes["candidate"] == 0 and maps.unexplained_rms > 0
    with pytest.warns(ms.FitWarning):
        maps = ms.scan(frames, phase, experiment.replace(fit={"unexplained": False}))
    assert maps.candidate_separation.values == pytest.approx([2] * 3, abs=0.3)


@pytest.mark.slow
def test_a_bright_source_off_the_camera_leaves_no_false_candidates():
    planets = [planet(5, 1.2, 3000)]
    assert_found(ms.scan(*scene(64, sources=planets)), planets)


def test_the_error_bars_of_candidates_match_their_scatter():
    x, y, draws = -1.3, 2.1, 30
    _, phase, experiment = scene(48, sources=[planet(x, y, 60)], scan={"inner": 2, "outer": 2.6, "step": 0.7})
    expected = ms.simulate(phase, experiment)
    truth = {"x": x, "y": y, "flux": 60, "separation": np.hypot(x, y), "position_angle": 31.76}
    found = [ms.scan(ms.add_noise(expected, experiment, seed), phase, experiment) for seed in range(draws)]
    for name, value in truth.items():
        errors = [(one[f"candidate_{name}"][0] - value) / one[f"candidate_{name}_sigma"][0] for one in found]
        assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=3.5 / np.sqrt(2 * draws)), name


def test_planets_that_stand_apart_are_fitted_together(monkeypatch):
    planets, added, adding = [planet(2, 1, 300), planet(-1, 2.5, 200)], [], JointFitter.adding
    monkeypatch.setattr(
        JointFitter, "adding", lambda self, joint, peaks: added.append(peaks) or adding(self, joint, peaks)
    )
    assert_found(ms.scan(*scene(sources=planets)), planets)
    assert list(map(len, added)) == [2]
