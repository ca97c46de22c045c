"""The stages, run in this process, against the Python functions and against each other."""

import hashlib
import json
import logging
import threading

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits

import millispeckle as ms
from millispeckle import progress
from millispeckle.config.loading import load_config
from millispeckle.pipeline import experiments as planned
from millispeckle.statistics.monte_carlo import compare
from millispeckle.wavefronts.synthetic import aeos_screens

FROM_FILE = {"path": "screens.npy", "units": "rad"}


def test_monte_carlo_agrees_with_the_analytic_covariance_and_not_with_a_wrong_one(project):
    project.write(
        {"one": {**project.paper, "estimators": ["linear", "reduced"], "realizations": 300}}
    ).compute()
    summary = project.result("one")
    assert summary["variance_agrees"].values.tolist() == summary["unbiased"].values.tolist() == [1, 1]
    assert summary["flux"].dims == summary["flux_sigma"].dims == ("estimator", "realization", "source")
    assert summary["coefficients"].dims == ("estimator", "realization", "mode")
    assert summary["fitted"].sum("parameter").values.tolist() == [1 + 3 + 9, 1 + 3 + 6]
    linear = summary.sel(estimator="linear")
    arrays = [linear[name].values for name in ("estimate", "sigma", "truth")]
    assert compare(*arrays, 1.2 * linear["covariance_analytic"].values).variance_agrees is False


def test_results_do_not_depend_on_batches_or_on_how_many_there_are(new_project, assert_same_fits):
    def experiments(realizations, *estimators):
        return {"one": {**whole.paper, "estimators": list(estimators), "realizations": realizations}}

    whole, grown = new_project(), new_project()
    whole.write(experiments(7, "linear", "exact")).compute()
    grown.write(experiments(4, "linear"), execution={"batch_size": 3}).compute()
    ran = grown.write(experiments(7, "linear", "exact"), execution={"batch_size": 5}).compute()
    batches = [tuple(job.wildcards)[1:] for job in ran if job.rule == "estimate"]
    assert sorted(batches) == [("exact", "0", "4"), ("exact+linear", "4", "5"), ("exact+linear", "5", "7")]
    assert "synthesise" not in {job.rule for job in ran}
    assert_same_fits(grown.result("one"), whole.result("one"))
    np.testing.assert_allclose(grown.result("one")["residual"], whole.result("one")["residual"], atol=1e-4)

    ran = grown.write(experiments(2, "exact")).compute()
    assert [job.rule for job in ran] == ["aggregate"]
    assert_same_fits(grown.result("one"), whole.result("one").sel(estimator=["exact"], realization=[0, 1]))


@pytest.mark.parametrize(
    ("keys", "rounds"),
    [
        ({"estimators": ["exact", "reduced", "quadratic"]}, 4),
        ({"estimators": ["exact"]}, 1),
        ({"physics": "paper", "weights": "truth", "estimators": ["linear"]}, 4),
        ({"sensor": {"unseen_rms": 0.1}}, 4),
    ],
)
def test_a_fit_split_into_blocks_equals_the_single_job(
    new_project, assert_same_fits, monkeypatch, keys, rounds
):
    monkeypatch.setattr(planned, "ROUNDS", rounds)
    single, split = new_project(), new_project()
    experiments, screens = {"one": {**keys, "realizations": 2}}, {"synthetic": {"frames": 330}}
    single.write(experiments, screens).compute()
    ran = split.write(experiments, screens, execution={"block_frames": 128}).compute()
    assert {job.wildcards["block"] for job in ran if job.rule == "sum_block"} == {"0", "1", "2"}
    assert split.result("one")["converged"].all()
    assert_same_fits(split.result("one"), single.result("one"), sigmas=1e-3)


@pytest.mark.parametrize(
    ("keys", "name", "dims"),
    [
        ({"channels": [1000, 1200]}, "flux", ("realization", "source", "channel")),
        ({"aberration": {"drift": {"knots": 2}}}, "coefficients", ("realization", "mode", "knot")),
        ({"aberration": {"complex": True}}, "coefficients_imag", ("realization", "mode")),
        ({"extended": {"step": 1.5}}, "sky", ("sky_y", "sky_x")),
        ({"aberration": {"modes": [], "truth": None}, "sources": []}, "chi2_reduced", ("realization",)),
    ],
)
def test_every_shape_of_fit_reaches_the_summary(project, keys, name, dims):
    project.write({"one": keys}, execution={"batch_size": 2}).compute("tabulate")
    summary = project.result("one")
    assert summary[name].dims == ("estimator", *dims)
    assert summary["converged"].values.tolist() == [[True] * 3]
    assert summary["sigma_analytic"].notnull().all()
    assert len((project.results / "summary.csv").read_text().splitlines()) == 1 + summary.sizes["parameter"]


def test_each_realization_has_its_own_sensor_error(project):
    keys = {
        "sensor": {"unseen_rms": 0.2, "max_cycles": 8},
        "estimators": ["exact", "naive"],
        "realizations": 4,
    }
    job = next(job for job in project.write({"one": keys}).compute() if job.rule == "fan_out")
    summary = project.result("one").sel(parameter="flux_0", parameter_2="flux_0")
    np.testing.assert_allclose(summary["covariance_analytic"], (summary["sigma"] ** 2).mean("realization"))
    corrected, naive = (abs(summary["mean"] - summary["truth"]) / summary["sigma_analytic"]).values
    assert corrected < 4 / np.sqrt(4) < naive
    first, second = (np.asarray(sensed_frames(project, job, number)) for number in (0, 1))
    assert abs(first - second).max() > 1e-3 * first.max()


def sensed_frames(project, job, number):
    from millispeckle.pipeline.recordings import open_recording, realization
    from millispeckle.pipeline.task import Task

    task = Task({"name": "one", **job.params.settings}, {})
    recording = open_recording(task, str(project.folder / job.input.wavefronts))
    return realization(task, recording, number).frames._expected[:8]


def test_fits_that_fail_are_counted_and_reach_the_log_and_the_terminal(project, capsys):
    truth = {"truth": [0.4, -0.3, 0.3]}
    project.write({"one": {"aberration": truth, "fit": {"max_iterations": 1}}}).compute()
    summary = project.result("one").sel(estimator="exact")
    assert summary["failed"] == 3
    assert summary["mean"].isnull().all()
    assert summary["flux"].notnull().all()
    assert summary["variance_agrees"] == summary["unbiased"] == -1
    warning = summary["warnings"].values[0].splitlines()[0]
    assert warning in project.log("estimate")
    assert "3 of 3 fits did not converge" in capsys.readouterr().err


def test_dead_sensor_frames_are_left_out(project):
    screens = aeos_screens(100, 24, 0)
    screens[[3, 70]] = np.nan
    np.save(project.folder / "screens.npy", screens)
    project.write({"single": {}, "double": {"camera": {"exposure_frames": 2}}}, FROM_FILE).compute()
    for name, frames in [("single", 98), ("double", 48)]:
        summary = project.result(name)
        assert summary.attrs["frames"] == frames
        assert "dead" in summary.attrs["notes"]
        assert (abs(summary["estimate"] - summary["truth"]) < 4.5 * summary["sigma"]).all()


@pytest.fixture(scope="module")
def observed(new_project):
    project = new_project()
    np.save(project.folder / "screens.npy", aeos_screens(200, 24, 0))
    experiment = load_config(project.write({"sky": {}}, FROM_FILE).config).experiments["sky"]
    phase = ms.read_wavefronts(project.folder / "screens.npy", experiment, units="rad")
    frames = ms.add_noise(ms.simulate(phase, experiment), experiment, seed=0)
    fits.writeto(project.folder / "frames.fits", np.asarray(frames, np.float32))
    project.write({"sky": {"observed": {"path": "frames.fits", "gain": 1}, "scan": {"step": 1}}}, FROM_FILE)
    project.compute("align", "export_aberration", "gather_scans", "tabulate")
    return project, experiment, phase, frames


def test_observed_frames_are_one_realization_and_match_the_python_fit(observed, assert_same_fits):
    project, experiment, phase, frames = observed
    summary = project.result("sky")
    assert summary.sizes["realization"] == summary.attrs["observed"] == 1
    assert summary.attrs["synthetic"] == 0
    assert summary["truth"].isnull().all()
    np.testing.assert_allclose(summary["sigma_analytic"], summary["sigma"].isel(realization=0))
    assert_same_fits(
        summary.squeeze(["estimator", "realization"]), ms.estimate(frames, phase, experiment), 1e-3
    )
    assert project.result("sky", "alignment.nc")["aligned"]


def test_results_record_versions_and_the_checksums_of_their_inputs(observed):
    project = observed[0]
    files = [project.folder / "screens.npy", project.folder / "frames.fits"]
    expected = {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
    for file in ("summary.nc", "scan.nc", "alignment.nc"):
        attrs = project.result("sky", file).attrs
        assert json.loads(attrs["input_sha256"]) == expected
        assert json.loads(attrs["library_versions"])["numpy"] == np.__version__
    assert json.loads(project.result("sky").attrs["experiment"])["observed"]["path"] == str(files[1])


def test_the_correction_in_the_fits_header_flattens_the_wavefront(observed):
    project, experiment, *_ = observed
    with fits.open(project.results / "sky" / "aberration.fits") as file:
        header, found, pupil = file[0].header, file[0].data, file["PUPIL"].data > 0
    y, x = (np.indices((24, 24)) - 11.5) / 12
    zernikes = [6**0.5 * 2 * x * y, 6**0.5 * (x**2 - y**2), 8**0.5 * (3 * (x**2 + y**2) - 2) * y]
    true_nm = np.tensordot(experiment.aberration.truth, zernikes, 1) * 1100 / (2 * np.pi)
    assert (header["BUNIT"], header["SURFGAIN"] * 2) == ("nm", header["CORRSIGN"])
    assert np.std((true_nm + header["CORRSIGN"] * found)[pupil]) < 0.05 * np.std(true_nm[pupil])


def test_a_scan_counts_the_candidates_of_every_realization(project):
    keys = {"scan": {"step": 1}, "sources": [{"x": 0, "y": -2, "flux": 300}]}
    project.write({"one": keys}, execution={"batch_size": 2}).compute("gather_scans")
    assert project.result("one", "scan.nc")["candidates_found"].values.tolist() == [1, 1, 1]
    candidates = np.genfromtxt(project.results / "one" / "candidates.csv", delimiter=",", names=True)
    assert (candidates["x"], candidates["y"]) == pytest.approx((0, -2), abs=0.2)
    assert (
        fits.getdata(project.results / "one" / "maps.fits").shape
        == project.result("one", "scan.nc")["snr"].shape
    )


def test_every_netcdf_file_describes_itself(observed, project):
    project.write({"one": {**project.paper, "estimators": ["linear", "exact"]}}).compute(
        "aggregate", "diagnose"
    )
    for path in [*project.results.rglob("*.nc"), *observed[0].results.rglob("*.nc")]:
        with xr.open_dataset(path, decode_times=False, decode_timedelta=False) as dataset:
            assert {"format_version", "millispeckle_version", "seed", "experiment"} <= dataset.attrs.keys(), (
                path
            )
            bare = [
                name
                for name, item in dataset.variables.items()
                if not {"units", "long_name"} <= item.attrs.keys()
            ]
            assert not bare, path


def test_long_work_shows_progress(project, monkeypatch, capsys):
    monkeypatch.setattr(progress, "INTERVAL_SECONDS", 0)
    project.write({"one": {"realizations": 1}}).compute("estimate")
    printed = capsys.readouterr().err
    assert "synthesise one: simulating frame 200 of 200" in printed
    assert "estimate one: exact, realization 0, fitting frame 200 of 200" in printed
    assert not [
        handler for handler in logging.getLogger("millispeckle").handlers if hasattr(handler, "stream")
    ]


def test_a_full_disk_leaves_no_file_and_says_what_to_do(project, monkeypatch):
    def full(_):
        if threading.current_thread() is not threading.main_thread():  # in a job
            raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(SystemExit, match=r"No space left on device; check the disk"):
        project.write({"one": {}}).compute()
    assert not [path for path in project.results.glob("_work/**/*") if path.is_file()]
