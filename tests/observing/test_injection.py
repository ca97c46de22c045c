"""Companions from the fitted model, against HCIPy's own, and the completeness that they give."""

import numpy as np
import pytest
import xarray as xr
import yaml
from nights import STAR, air, counts, site, told

from benchmarks.adi import simulated
from millispeckle.observing import injection
from millispeckle.observing.completeness import completeness
from millispeckle.recording import Recording


def test_a_companion_flickers_and_turns_as_a_real_one_does():
    """The config has the star's place wrong, and knows nothing of the flaw."""
    built, phase = site(star_offset=(0.6, -0.4)), air().seen()
    experiment = told(fit_sources=[], rotation={"span_deg": 40}, fit={"calibrate": ["star"]})
    light = injection._of_model(experiment, Recording(phase, counts(built.frames(phase, [(0, 0, STAR)]))))
    places = (1.5 - 1j) * np.exp(1j * np.radians(np.linspace(-20, 20, len(phase))))
    true = np.array([built.frame(one, [(z.real, z.imag, 1)]) for one, z in zip(phase, places, strict=True)])
    made = light(np.array([1.5, -1]), range(len(phase))).reshape(true.shape)
    assert np.linalg.norm(made - true) < 0.02 * np.linalg.norm(true)


def test_the_curve_is_where_95_percent_are_found():
    rng, shape = np.random.default_rng(0), (400, 3, 4)
    flux = np.broadcast_to(np.array([8.0, 14, 20])[:, None], shape)
    dims, snr = ("separation", "level", "angle"), rng.normal(flux / 2, 1.3)
    each = dict.fromkeys(("x", "y", "before", "found"), 0 * flux) | {"recovered_sigma": 0 * flux + 2}
    each |= {"injected": flux, "peak_snr": snr, "recovered": 2 * snr}
    trials = xr.Dataset(
        {name: (dims, values) for name, values in each.items()}, {"separation": np.arange(400)}
    )
    scan = xr.Dataset({"threshold": 5.0, "star_flux": 1.0, "flux": ((), 0, {"units": "photons/frame"})})
    curve = completeness(trials, scan)
    found = rng.normal(curve["contrast_95"].values[:, None] / 2, 1.3, (400, 200)) > 5
    assert found.mean() == pytest.approx(0.95, abs=0.012)
    assert curve["throughput"].mean() == pytest.approx(1, abs=0.012)


def check(project, name):
    curve, scan = project.result(name, "completeness.nc"), project.result(name, "scan.nc")
    assert curve["found"].isel(level=-1).all() and not curve["found"].isel(level=0).any()
    assert abs(curve["throughput"] - 1).max() < 0.15
    assert (abs(curve["bias"]) < 3.5 / np.sqrt(curve["found"][0].size)).all()
    half = scan["threshold"] / 5 * scan["contrast_5sigma"].interp(separation=curve["separation"])
    assert (abs(np.log2(curve["contrast_50"] / half)) < 1).all() and (
        curve["contrast_95"] > curve["contrast_50"]
    ).all()
    assert "95% of injected companions" in (project.results / "report.html").read_text(encoding="utf-8")


def test_behind_a_coronagraph_the_workflow_fans_them_out(project, keys, phases):
    np.save(project.folder / "phase.npy", phases(0))
    np.save(project.folder / "frames.npy", counts(site().frames(phases(0), [(0, 0, STAR), (-2.2, 1.6, 60)])))
    keys = keys | {
        "observed": {"path": "frames.npy", "gain": 1, "time_axis": "first", "check_alignment": False},
        "injection": {"separations": [2, 3], "sigmas": [1, 12], "angles": 2},
    }
    ran = project.write({"a": keys}, {"path": "phase.npy", "units": "rad", "time_axis": "first"}, {}).run()
    assert sum(job.rule == "inject" for job in ran) == 4
    check(project, "a")
    keys["injection"]["angles"] = 3
    project.write({"a": keys}, {"path": "phase.npy", "units": "rad", "time_axis": "first"}, {})
    assert not {"scan", "estimate", "gather_scans"} & {job.rule for job in project.run("--dry-run")}


def test_frames_with_no_record_get_the_psf(project):
    night = simulated.observe(0, frames=24, pixels=35)
    np.save(project.folder / "cube.npy", night.frames)
    np.save(project.folder / "psf.npy", night.psf)
    keys = {
        "observed": {"path": "cube.npy", "time_axis": "first"},
        "psf": "psf.npy",
        "rotation": {"span_deg": 60},
        "camera": {"sampling": 3},
        "injection": {"separations": [4], "sigmas": [2, 14], "angles": 2},
    }
    project.config.write_text(yaml.safe_dump({"results": "results", "experiments": {"a": keys}}))
    project.run()
    check(project, "a")
