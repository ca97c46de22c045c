"""A config of files, units and a wavelength, on HCIPy's frames of instruments that it does not describe."""

import numpy as np
import pytest
import xarray as xr
import yaml
from astropy.io import fits

import millispeckle as ms
from benchmarks.instrument.survey import PLANET, drawn, write_night
from millispeckle.config.loading import load_config
from millispeckle.pipeline import surveys
from millispeckle.preflight import check

LYOT = {"mask_radius": 3.2, "stop": (0.35, 0.8), "obstruction": 0.2, "sampling": 2.3, "camera_pixels": 35}
PERFECT = {"sampling": 2.0, "camera_pixels": 19}
SAMPLE = 1 / 40


def surveyed(config, wavefronts=None, **keys):
    source = config["wavefronts"]["sensor"] | (wavefronts or {})
    experiment = ms.Experiment.from_dict(config["experiments"]["star"] | keys)
    return ms.survey(source.pop("path"), experiment, **source)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return write_night(
        tmp_path_factory.mktemp("plain"), 31, lag=2, turn=lambda maps: maps[..., ::-1], **PERFECT
    )


def test_a_lyot_coronagraph_and_its_geometry_are_found(tmp_path):
    config = write_night(tmp_path, 30, 7, lambda maps: maps.swapaxes(1, 2), star_offset=(3.3, -2.1), **LYOT)
    found, keys = surveyed(config)
    lyot, camera = found.coronagraph.lyot, found.camera
    assert keys == {"units": "nm", "transpose": True} and found.observed.lag_frames == 7
    assert (camera.star.x, camera.star.y) == pytest.approx((20.3, 14.9), abs=0.3)
    assert (camera.sampling, lyot.mask_radius) == pytest.approx((2.3, 3.2), rel=0.03)
    edges = lyot.stop.inner, lyot.stop.outer, found.pupil.obstruction
    assert edges == pytest.approx((0.35, 0.8, 0.2), abs=SAMPLE)
    assert found.scan and found.fit.calibrate is True and found.aberration.modes[0].auto


@pytest.mark.slow
@pytest.mark.parametrize(
    ("site", "kind"),
    [
        ({"charge": 2, "stop": (0, 0.95), "sampling": 5.1, "camera_pixels": 51, "angle": 25}, "vortex"),
        (
            {"charge": 4, "stop": (0.3, 0.9), "obstruction": 0.15, "camera_pixels": 31, "unseen": 0.15},
            "vortex",
        ),
        ({"mask_radius": 1e-3, "stop": (0, 1), "sampling": 2.6, "camera_pixels": 27}, "none"),
    ],
)
def test_other_coronagraphs_are_told_apart(tmp_path, site, kind):
    found, keys = surveyed(write_night(tmp_path, 32, **site))
    name, settings = found.coronagraph.choice
    assert name == kind and getattr(settings, "charge", None) == site.get("charge")
    assert found.sampling == pytest.approx(site.get("sampling", 3), rel=0.03)
    assert keys.get("rotation_deg", 0) == pytest.approx(site.get("angle", 0), abs=2)


@pytest.mark.slow
def test_a_mirrored_sensor_at_an_odd_angle_is_found_though_the_scale_is_far_from_the_first_guess(tmp_path):
    site = drawn(np.random.default_rng(114)) | {"lag": 9}
    found, _ = surveyed(write_night(tmp_path, 114, frames=400, **site))
    assert found.observed.lag_frames == 9 and found.sampling == pytest.approx(site["sampling"], rel=0.03)


@pytest.mark.slow
def test_a_vortex_is_found_where_the_sensors_twin_orientation_reverses_its_charge(tmp_path):
    site = drawn(np.random.default_rng(121))
    found, _ = surveyed(write_night(tmp_path, 121, frames=250, **site))
    assert abs(found.coronagraph.vortex.charge) == 2
    assert found.coronagraph.vortex.stop.outer == pytest.approx(site["stop"][1], abs=SAMPLE)


def test_what_is_given_is_kept(plain):
    given = {
        "coronagraph": "perfect",
        "camera": {"pixels": 15},
        "fit": {"calibrate": ["star"]},
        "fit_sources": [],
    }
    found, keys = surveyed(plain, {"flip_y": False}, **given, pupil={"obstruction": 0.05})
    assert keys == {"units": "nm", "flip_y": False} and found.scan is None
    assert (found.camera.pixels, found.fit.calibrate, found.pupil.obstruction) == (15, ("star",), 0.05)
    assert found.sampling == pytest.approx(2, rel=0.03)


def test_frames_that_do_not_follow_the_record_change_nothing(plain, tmp_path):
    fits.writeto(tmp_path / "noise.fits", np.random.default_rng(0).poisson(20, (160, 19, 19)).astype("f4"))
    given = {"observed": {"path": str(tmp_path / "noise.fits"), "gain": 1}, "coronagraph": "perfect"}
    found, keys = surveyed(plain, **given, pupil={"pixels": 24})
    assert keys == {"units": "nm"} and found.model_fields_set == {"wavelength_nm", *given, "pupil"}


def test_the_workflow_surveys_once_and_leaves_a_shared_record_alone(plain, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    experiments = {"star": plain["experiments"]["star"] | {"coronagraph": "perfect"}, "simulated": {}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(plain | {"experiments": experiments}))
    config, told = load_config("config.yaml"), []
    first = check(config, complete=lambda config: surveys.surveyed(config, told.append))
    assert first.source("star").flip_x and first.source("simulated") == config.source("simulated")
    assert "`observed: {lag_frames: 2}`" in told[0] and "`flip_x: true`" in told[0]
    monkeypatch.setattr(surveys, "survey", None)
    assert surveys.surveyed(config, told.append) == first and told[1] == told[0]


@pytest.mark.slow
def test_the_shortest_config_finds_the_planet(tmp_path, shell):
    (tmp_path / "config.yaml").write_text(
        yaml.safe_dump(write_night(tmp_path, 33, 3, frames=400, **LYOT | {"mask_radius": 2}))
    )
    shell("millispeckle run config.yaml results/star/scan.nc", tmp_path)
    scan = xr.load_dataset(tmp_path / "results/star/scan.nc").squeeze()
    assert scan.good_fit and (scan.candidate_x, scan.candidate_y) == pytest.approx(PLANET[:2], abs=0.2)
    assert abs(scan.candidate_flux - PLANET[2]) < 4 * scan.candidate_flux_sigma
