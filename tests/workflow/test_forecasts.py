"""A forecast's units against astropy's, and its limit against a full simulation."""

import astropy.constants
import astropy.units as u
import numpy as np
import pytest

import millispeckle as ms
from millispeckle.config.loading import load_config
from millispeckle.wavefronts.synthetic import aeos_screens

PLAN = {"magnitude": 7, "band": "H", "throughput": 0.2, "exposure_ms": 2, "hours": 1}
KEYS = {
    "pupil": {"pixels": 24, "diameter_m": 8},
    "camera": {"sampling": 2, "pixels": 13, "read_noise": 0.5},
    "bandwidth": 0,
    "aberration": {"modes": [{"zernike": {"first": 4, "last": 21}}]},
    "fit_sources": [{"x": 0, "y": -2}],
}


def experiment(plan=(), **keys):
    return ms.Experiment.from_dict(
        {**KEYS, "forecast": {**PLAN, "sensor_rate_hz": 1000, **dict(plan)}, **keys}
    )


def test_a_magnitude_becomes_photons():
    planned = experiment({"sky_magnitude": 13.5}, bandwidth=0.1)
    # Vega has 1.18e-9 W/m²/µm at 1.644 µm, in the same paper's other table, which is rounded apart.
    energy = astropy.constants.h * astropy.constants.c / (1.644 * u.um)
    zero = 1.18e-9 * u.W / u.m**2 / u.um * 0.1644 * u.um / energy * np.pi * (4 * u.m) ** 2 * 0.2 * 2 * u.ms
    assert planned.star_flux == pytest.approx(float(zero.decompose()) * 10**-2.8, rel=0.03)
    pixel = (1.644 * u.um / (8 * u.m) / 2 * u.rad).to_value(u.arcsec)
    assert planned.camera.background / planned.star_flux == pytest.approx(10**-2.6 * pixel**2)
    assert (planned.wavelength_nm, planned.camera.exposure_frames) == (1644, 2)
    assert ms.Experiment.from_dict(planned.model_dump()) == planned


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"star_flux": 5}, "star_flux: `forecast` makes it"),
        ({"camera": {"exposure_frames": 3}}, "camera.exposure_frames: `forecast` makes it 2"),
        ({"wavelength_nm": 1100}, "outside the band H"),
        ({"pupil": {}}, "pupil.diameter_m"),
        ({"plan": {"band": "Q"}}, "forecast.band"),
        ({"plan": {"sensor_rate_hz": None}}, "sensor_rate_hz"),
    ],
)
def test_keys_that_contradict_it_are_refused(keys, message):
    with pytest.raises(ms.InputError, match=message):
        experiment(**keys)


@pytest.mark.parametrize("sensor", [None, {"unseen_rms": 0.1, "max_cycles": 8}], ids=["perfect", "imperfect"])
def test_it_holds_against_a_full_simulation(project, sensor):
    """The residual's strength swings by 28% over 100 frames, and 2000 average that to 12%. σ has half."""
    plan = PLAN | {"hours": 16_000 / 3.6e6}
    keys = {"plan": {**KEYS, "forecast": plan, "sensor": sensor}}
    ran = project.write(keys, {"synthetic": {"frames": 2000}}, defaults={}).run()
    assert not {"fan_out", "estimate", "aggregate"} & {job.rule for job in ran}
    forecast = project.result("plan", "forecast.nc")
    page = (project.results / "report.html").read_text(encoding="utf-8")
    assert ("includes the sensor" if sensor else "takes the sensor as perfect") in page

    full = load_config(project.config).experiments["plan"].replace(scan={"max_candidates": 0})
    residual = aeos_screens(16_000, 24, 5) * 1100 / full.wavelength_nm
    expected, record = ms.sense(residual, full) if sensor else (ms.simulate(residual, full), residual)
    frames = ms.add_noise(expected, full, seed=2)
    maps, slack = ms.scan(frames, record, full), 0.3 if sensor else 0.2
    assert float(forecast["camera_frames"]) == pytest.approx(len(frames))
    np.testing.assert_allclose(forecast["contrast_5sigma"], maps["contrast_5sigma"], rtol=slack)
    assert float(forecast["flux_sigma"][0]) == pytest.approx(
        float(maps["flux_sigma"].sel(x=0, y=-2)), rel=slack
    )


def test_a_monte_carlo_runs_where_it_is_asked_for_and_is_scaled_with_the_bound(project):
    keys = {**KEYS, "forecast": PLAN, "realizations": 12, "sweep": {"forecast.hours": [1, 4]}}
    project.write({"plan": keys}, defaults={}).compute("sweep")
    sweep = project.result("plan", "sweep.nc").squeeze()
    assert float(sweep["flux_sigma"][0] / sweep["flux_sigma"][1]) == pytest.approx(2, rel=0.01)
    assert abs(sweep["flux_sd"] / sweep["flux_sigma"] - 1).max() < 3 / np.sqrt(2 * 11)
