"""Positions, their errors, dates and parallactic angles."""

import subprocess
import sys

import numpy as np
import pytest
from nights import PLANET, air, counts, plain

import millispeckle as ms
from millispeckle.frames.turning import field_turn
from millispeckle.observing.astrometry import epoch_mjd, orbit_table

ERRORS = {"north_sigma_deg": 0.5, "scale_sigma": 0.01, "star_sigma_pixels": 0.2}
PARANAL = {"longitude_deg": -70.4045, "latitude_deg": -24.6272}


def search(keys, **more):
    return ms.scan(counts(plain()), air().seen(), ms.Experiment.from_dict(keys | more))


def test_the_calibrations_errors_join_those_of_the_fit(keys):
    bare = search(keys, astrometry={"epoch_mjd": 61000}).isel(candidate=0)
    whole = search(keys, astrometry={"epoch_mjd": 61000, **ERRORS}).isel(candidate=0)
    # A Monte Carlo of the same: the fit's error, a misplaced star, a wrong scale and a wrong north.
    rng, separation = np.random.default_rng(0), float(bare.candidate_separation_mas)
    sigmas = np.array([bare.candidate_separation_mas_sigma, np.radians(bare.candidate_position_angle_sigma)])
    correlation = np.array([[1, float(bare.candidate_correlation)], [float(bare.candidate_correlation), 1]])
    radial, turn = rng.multivariate_normal([separation, 0], correlation * np.outer(sigmas, sigmas), 100_000).T
    places = radial * np.exp(1j * turn) + rng.normal(0, 0.2 * 40 / 2.8, (len(turn), 2)) @ [1, 1j]
    places *= rng.normal(1, 0.01, len(turn)) * np.exp(1j * np.radians(rng.normal(0, 0.5, len(turn))))
    assert whole.candidate_separation_mas_sigma == pytest.approx(np.abs(places).std(), rel=0.01)
    assert whole.candidate_position_angle_sigma == pytest.approx(np.angle(places, deg=True).std(), rel=0.01)
    assert whole.candidate_correlation == pytest.approx(
        np.corrcoef(abs(places), np.angle(places))[0, 1], abs=0.01
    )


def test_a_listed_candidate_keeps_its_fitted_position_and_its_number(keys):
    keys = keys | {"astrometry": {"epoch_mjd": 61000}}
    blind = search(keys)
    listed = search(keys, fit_sources=[{"x": 1.5, "y": -2.5}, {"x": PLANET[0] + 0.15, "y": PLANET[1]}])
    assert listed.sizes["candidate"] == 0
    assert np.isnan(listed.source_x_sigma[0]) and listed.source_x[0] == pytest.approx(1.5, abs=1e-4)
    for name in ("x", "y", "flux", "position_angle"):
        sigma = blind[f"candidate_{name}_sigma"].item()
        assert listed[f"source_{name}"][1] == pytest.approx(
            blind[f"candidate_{name}"].item(), abs=0.3 * sigma
        )
        assert listed[f"source_{name}_sigma"][1] == pytest.approx(sigma, rel=0.1)
    assert orbit_table(listed)["object"].tolist() == [2]
    assert orbit_table(listed.assign(good_fit=False)).empty


@pytest.mark.slow
def test_orbitize_reads_the_table(keys, tmp_path):
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", tmp_path, "orbitize==3.4.0"]
    if subprocess.run(install, capture_output=True).returncode:
        pytest.skip("orbitize! could not be installed")
    table = orbit_table(search(keys, astrometry={"epoch_mjd": 61000.25}))
    table.to_csv(tmp_path / "orbitize.csv", index=False)
    script = "from orbitize.read_input import read_file; print(*read_file('orbitize.csv')[0])"
    row = (
        subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
        .splitlines()[-1]
        .split()
    )
    assert row[7] == "seppa"
    np.testing.assert_allclose(np.array(row[:7], float), table.values[0])


def dated(tmp_path, mjd, **keys):
    np.save(tmp_path / "frames.npy", np.zeros((len(mjd), 8, 8)))
    np.savetxt(tmp_path / "times.txt", mjd, "%.10f")
    times = {"path": "times.txt", "units": "mjd", "marks": "middle"}
    observed = {"path": "frames.npy", "time_axis": "first", "timestamps": times}
    return ms.Experiment.from_dict({"observed": observed, "pupil": {"diameter_m": 8}, **keys}, tmp_path)


def test_field_angles_follow_the_closed_form(tmp_path):
    """At the epoch 2000 there is no precession, and nutation and aberration are under 0.02°."""
    mjd = 51545.08 + np.linspace(0, 0.15, 50)
    rotation = {"site": PARANAL, "target": "05:47:17.1 -51:03:59"}
    experiment = dated(tmp_path, mjd, rotation=rotation, astrometry={})
    sidereal = 280.46061837 + 360.98564736629 * (mjd - 51544.5) + PARANAL["longitude_deg"]
    hour, dec, latitude = np.radians(sidereal - 86.82125), np.radians(-51.06639), np.radians(-24.6272)
    parallactic = np.arctan2(np.sin(hour), np.tan(latitude) * np.cos(dec) - np.sin(dec) * np.cos(hour))
    assert np.ptp(parallactic) > 1
    # With the zenith up and east on the left, a source at a position angle θ appears at θ − q.
    np.testing.assert_allclose(field_turn(experiment, 50)[0], -parallactic, atol=np.radians(0.05))
    assert epoch_mjd(experiment) == pytest.approx(51545.155, abs=1e-6)


def test_a_star_below_the_horizon_and_times_that_are_no_dates_are_refused(tmp_path):
    rotation = {"site": PARANAL | {"longitude_deg": 70.4}, "target": {"ra_deg": 86.8, "dec_deg": -51}}
    with pytest.raises(ms.InputError, match="below the horizon"):
        field_turn(dated(tmp_path, 51545.2 + np.arange(5) / 1e3, rotation=rotation), 5)
    with pytest.raises(ms.InputError, match=r"astrometry\.epoch_mjd: .*state the epoch"):
        epoch_mjd(dated(tmp_path, np.arange(5), astrometry={}).replace(observed=str(tmp_path / "frames.npy")))
    with pytest.raises(ms.InputError, match="write `sign: -1`"):
        dated(tmp_path, np.arange(5), rotation=rotation, astrometry={"east": "right"})
    with pytest.raises(ms.InputError, match="hours or degrees"):
        dated(tmp_path, np.arange(5), astrometry={"target": "86.8 -51"})
