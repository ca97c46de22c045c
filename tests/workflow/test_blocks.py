"""Long sequences: ingestion and calibration in blocks of time, and the rounds of a split fit."""

import gzip
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits

import millispeckle as ms
from millispeckle.config.loading import load_config
from millispeckle.config.observed import Injected
from millispeckle.errors import InputError
from millispeckle.fit.fitter import Fitter
from millispeckle.frames import load_recording
from millispeckle.frames.injection import with_companions
from millispeckle.wavefronts.store import open_phase
from millispeckle.wavefronts.synthetic import aeos_screens

pytestmark = pytest.mark.filterwarnings("ignore::millispeckle.DataWarning")

FRAMES = 256
BLOCKS = {"block_frames": 64}
SOURCES = {
    "screens": {"path": "screens.npy", "units": "rad"},
    "modes": {"path": "modes.npy", "units": "rad", "basis": {"zernike": {"first": 2}}},
    "synthetic": {"synthetic": {"frames": FRAMES + 5}},
}


def save_telemetry(folder):
    """With a repeat across the edge of two blocks, a dead frame and a wild one."""
    modes = np.random.default_rng(0).normal(0, 0.1, (FRAMES + 5, 30))
    for name, values in [("screens", aeos_screens(FRAMES + 5, 24, 0)), ("modes", modes)]:
        values[5 + 64], values[140], values[200] = values[5 + 63], np.nan, 300 * values[200]
        np.save(folder / f"{name}.npy", values)


def made(project, rule):
    (path,) = project.results.glob(
        "_work/wavefronts/*/phase.nc" if rule == "ingest" else "_work/observed/*/frames.nc"
    )
    return path


def blocks_of(project):
    (blocks,) = project.plan().cuts["ingest"].values()
    return blocks


def assert_same_records(found, expected, cubes):
    """All but the frames themselves, which only one of the two files holds."""
    found, expected = xr.load_dataset(found), xr.load_dataset(expected)
    assert not set(cubes) & set(found.variables)
    assert found.attrs.pop("blocks")
    xr.testing.assert_identical(found, expected.drop_vars(cubes, errors="ignore"))


@pytest.mark.parametrize("kind", SOURCES)
def test_ingestion_in_blocks_equals_the_single_job(project, kind):
    save_telemetry(project.folder)
    keys = {"one": {"first_frame": 5}}
    project.write(keys, SOURCES[kind], results="single").results = project.folder / "single"
    project.compute("ingest")
    single = made(project, "ingest")
    project.write(keys, SOURCES[kind], execution=BLOCKS).results = project.folder / "results"
    assert len(project.compute("ingest_block")) == 4
    project.compute("ingest")
    split = made(project, "ingest")
    assert_same_records(split, single, ["phase", "coefficients"])
    if kind != "synthetic":
        notes = xr.load_dataset(split).attrs["notes"]
        assert all(text in notes for text in ("(69) repeat", "(140) are dead", "(200) exceed"))
    for run in (slice(None), slice(60, 200), slice(64, 128), slice(255, 300), slice(64, 64)):
        np.testing.assert_allclose(open_phase(split)[run], open_phase(single)[run], 1e-6, 1e-5, strict=True)


def test_observed_frames_in_blocks_equal_the_single_jobs(project, assert_same_fits):
    np.save(project.folder / "modes.npy", np.random.default_rng(0).normal(0, 0.1, (FRAMES, 30)))
    experiment = load_config(project.write({"sky": {}}, SOURCES["modes"]).config).experiments["sky"]
    keys = {key: value for key, value in SOURCES["modes"].items() if key != "path"}
    phase = ms.read_wavefronts(project.folder / "modes.npy", experiment, **keys)
    frames = np.array(ms.add_noise(ms.simulate(phase, experiment), experiment, seed=0), np.float32)
    frames = np.concatenate([frames[:3], frames])
    frames[[10, 190], 4, 4], frames[100], frames[:, 0, 0] = 1e9, 0, np.nan
    fits.writeto(project.folder / "frames.fits", frames)
    observed = {"path": "frames.fits", "gain": 1, "saturation": 1e8, "lag_frames": -3}
    files = {}
    for name, execution in [("single", {}), ("split", {"block_frames": 100})]:
        project.results = project.folder / name
        project.write({"sky": {"observed": observed}}, SOURCES["modes"], results=name, execution=execution)
        ran = [job.rule for job in project.compute()]
        assert ran.count("calibrate_block") == ran.count("ingest_block") == 3 * bool(execution)
        files[name] = made(project, "calibrate"), made(project, "ingest"), project.result("sky")
    (*single, expected), (*split, found) = files.values()
    assert_same_records(split[0], single[0], ["frames"])
    np.testing.assert_array_equal(load_recording(*split).frames[:], load_recording(*single).frames[:])
    assert all(text in found.attrs["notes"] for text in ("2 values of", "1 of 256 frames", "3 of 259 camera"))
    assert found.attrs["input_sha256"] == expected.attrs["input_sha256"]
    assert_same_fits(found, expected, 1e-3)
    python = ms.estimate(load_recording(*single).frames[:], phase, experiment)
    assert_same_fits(found.squeeze(["estimator", "realization"]), python, 1e-3)


def test_an_injected_companion_does_not_depend_on_where_the_frames_are_cut():
    frames = np.random.default_rng(0).poisson(np.arange(1, 5)[:, None, None] * np.full((9, 9), 50.0)) * 1.0
    frames[:, 4, 4] = np.nan
    companions = [Injected(x=2.5, y=0, contrast=0.1)]
    np.testing.assert_array_equal(
        with_companions(frames, companions, np.ones(4))[:1],
        with_companions(frames[:1], companions, np.ones(1)),
    )


def test_another_size_of_block_reads_nothing_again_and_a_lost_block_is_named(project):
    project.write({"one": {}}, execution=BLOCKS).compute("ingest")
    assert not project.write({"one": {}}, execution={"block_frames": 100}).compute("ingest")
    assert len(blocks_of(project.write({"one": {}}))) == 4
    index = made(project, "ingest")
    index.with_name("50-100.nc").unlink()
    with pytest.raises(InputError, match=r"has lost its block 50-100\.nc"):
        open_phase(index)[40:60]
    shutil.rmtree(index.parent)  # as the message says
    assert [job.rule for job in project.compute("synthesise")] == ["ingest", "synthesise"]

    project.write({"one": {"frames": 150}}).compute("ingest")
    assert not blocks_of(project.write({"one": {"frames": 150}}, execution=BLOCKS))


def test_a_file_that_must_be_unpacked_from_its_start_is_read_once(project):
    fits.writeto(plain := project.folder / "screens.fits", aeos_screens(130, 24, 0))
    plain.with_suffix(".fits.gz").write_bytes(gzip.compress(plain.read_bytes()))
    for path, blocks in [("screens.fits", 3), ("screens.fits.gz", 0)]:
        project.write({"one": {}}, {"path": path, "units": "rad"}, execution=BLOCKS)
        assert len(blocks_of(project)) == blocks


def test_a_fit_by_probes_is_split_as_any_other(new_project, assert_same_fits):
    keys = {"one": {"fit": {"fisher": "sampled"}, "realizations": 1}}
    single, split = new_project().write(keys), new_project().write(keys, execution={"block_frames": 128})
    for project in (single, split):
        project.compute()
    assert_same_fits(split.result("one"), single.result("one"), 1e-3)


def test_no_block_takes_the_solvers_steps_and_idle_jobs_import_no_library(project, monkeypatch):
    advanced = []
    monkeypatch.setattr(
        Fitter, "advance", lambda *given, advance=Fitter.advance: advanced.append(1) or advance(*given)
    )
    keys = {**project.paper, "realizations": 1}
    ran = project.write({"one": keys}, execution=BLOCKS).compute("finish_fit")
    totals = [project.folder / job.output.total for job in ran if job.rule == "sum_round"]
    busy = sum(path.stat().st_size > 0 for path in totals)
    assert len(advanced) == 1 + busy <= len(totals)
    idle = (
        "import sys, millispeckle.pipeline.running, millispeckle.pipeline.stages.split_fit as stages;"
        "stages.sum_block(None, sys.argv[1], 'a'); stages.sum_round(None, ['a'], '', 'b', 'c');"
        "print(*{'numpy', 'pydantic'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", idle, totals[-1]], cwd=project.folder, capture_output=True)
    assert (done.returncode, done.stdout.strip()) == (0, b"")


@pytest.mark.parametrize("rounds", [2, 10])
def test_a_search_split_into_blocks_equals_the_single_job(new_project, monkeypatch, rounds):
    monkeypatch.setattr("millispeckle.pipeline.experiments.SEARCH_ROUNDS", rounds)
    single, split = new_project(), new_project()
    keys = {"sources": [{"x": 2, "y": -1, "flux": 60}], "scan": {"step": 1}, "realizations": 1}
    screens = {"synthetic": {"frames": 200}}
    single.write({"one": keys}, screens).compute("gather_scans")
    ran = split.write({"one": keys}, screens, execution={"block_frames": 128}).compute("gather_scans")
    assert {
        (job.wildcards["estimator"], job.wildcards["block"]) for job in ran if job.rule == "sum_block"
    } == {
        ("scan", "0"),
        ("scan", "1"),
    }
    whole, parts = (project.result("one", "scan.nc") for project in (single, split))
    assert whole.sizes["candidate"] == parts.sizes["candidate"] == 1
    np.testing.assert_allclose(parts["snr"], whole["snr"], atol=3e-3)
    np.testing.assert_allclose(parts["candidate_flux"], whole["candidate_flux"], rtol=1e-4)
