"""One experiment over a grid: what its points share, and what comes out."""

import csv
from collections import Counter

import numpy as np
import pytest

from millispeckle import InputError
from millispeckle.config.loading import load_config

GRID = {"star_flux": [1e5, 1e7], "frames": [100, 400]}
SCREENS = {"synthetic": {"frames": 400}}


def jobs(ran):
    return Counter(job.rule.partition("_grid")[0] for job in ran)


@pytest.fixture(scope="module")
def swept(new_project):
    project = new_project()
    keys = {**project.paper, "estimators": ["reduced"], "realizations": 40}
    project.write({"grid": keys | {"sweep": GRID}, "one": keys | {"frames": 400, "realizations": 1}}, SCREENS)
    project.run("results/figures/grid-sweep-frames.csv", "results/one/summary.nc")
    return project


def test_each_key_is_a_dimension_and_each_point_is_its_own_experiment(swept):
    sweep = swept.result("grid", "sweep.nc").squeeze()
    assert sweep["flux_sigma"].dims == ("star_flux", "frames")
    alone = swept.result("one").sel(parameter="flux_0").squeeze()
    assert sweep["flux_sigma"].sel(star_flux=1e5, frames=400) == pytest.approx(float(alone["sigma_analytic"]))
    np.testing.assert_allclose(sweep["contrast_sigma"], sweep["flux_sigma"] / sweep["star_flux"])
    np.testing.assert_allclose(sweep["delta_mag_limit"], -2.5 * np.log10(5 * sweep["contrast_sigma"]))
    assert abs(sweep["flux_sd"] / sweep["flux_sigma"] - 1).max() < 3.5 / np.sqrt(2 * 39)
    assert abs((sweep["flux"] - 50) / sweep["flux_sigma"]).max() < 3.5 / np.sqrt(40)


def test_the_table_and_the_figures_hold_the_same_numbers(swept):
    sweep = swept.result("grid", "sweep.nc").squeeze()
    with (swept.results / "grid" / "sweep.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert [(float(row["star_flux"]), int(row["frames"])) for row in rows] == [
        (star, frames) for star in GRID["star_flux"] for frames in GRID["frames"]
    ]
    np.testing.assert_allclose([float(row["flux_sigma"]) for row in rows], sweep["flux_sigma"].values.ravel())
    with (swept.results / "figures" / "grid-sweep-frames.csv").open(encoding="utf-8") as stream:
        drawn = [row for row in csv.DictReader(stream) if row["panel"] == "0"]
    for name, barred in (("flux_sigma", False), ("flux_sd", True)):
        values = [float(row["y"]) for row in drawn if bool(row["y_low"]) == barred]
        np.testing.assert_allclose(values, sweep[name].values.ravel(), rtol=1e-6)


def test_points_share_stages_and_a_new_value_runs_only_its_own_jobs(project):
    def write(**more):
        grid = {"star_flux": [1e5, 1e6], "aberration.prior_rms": [0.1, 1], **more}
        return project.write({"grid": {"sweep": grid}})

    ran = jobs(write().run(pretend=True))
    assert (ran["ingest"], ran["synthesise"], ran["bound"], ran["estimate"]) == (1, 2, 4, 4)
    assert not project.run("--dry-run")
    ran = jobs(write(**{"aberration.prior_rms": [0.01, 0.1, 1]}).run(pretend=True))
    assert (ran["ingest"], ran["synthesise"], ran["bound"], ran["estimate"], ran["sweep"]) == (0, 0, 2, 2, 1)
    assert jobs(write().run("--dry-run")).keys() == {"sweep", "tabulate", "draw", "report"}


def test_any_key_can_be_swept_and_one_that_a_point_lacks_is_empty(project):
    grid = {
        "sources[0].flux": [30, 60],
        "estimators": [["exact"], ["exact", "reduced"]],
        "camera": {"pixels": [11]},
    }
    project.write({"grid": {"sweep": grid, "realizations": 1}}).run()
    sweep = project.result("grid", "sweep.nc").squeeze()
    assert sweep["truth"].sel(parameter="flux_0", estimator="exact")[:, 0].values.tolist() == [30, 60]
    assert sweep["flux"].sel(estimator="reduced").notnull().values.tolist() == [[False, True]] * 2
    assert "4 points over" in (project.results / "report.html").read_text(encoding="utf-8")


def test_values_are_read_as_their_key_reads_them(project):
    project.config.write_text(
        "wavefronts: {a: {synthetic: {frames: 9}}}\n"
        "experiments:\n  grid:\n    sweep:\n"
        "      star_flux: [1e5, 2.5e-1]\n      pupil.mask: [a b.fits, null]\n"
    )
    points = load_config(project.config).experiments
    assert [one.star_flux for one in points.values()] == [1e5, 1e5, 0.25, 0.25]
    assert next(iter(points.values())).pupil.mask.path == str(project.folder / "a b.fits")
    assert list(points)[-1] == "grid/pupil.mask~null+star_flux~0.25"


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"star_flx": [1, 2]}, r"mine.yaml:\d+: .*unknown key 'star_flx'; did you mean 'star_flux'"),
        ({"star_flux": [1, -1]}, r"experiments.grid.sweep.star_flux: got -1.*in the sweep, at star_flux~-1"),
        ({"star_flux": 5}, "sweep.star_flux: write a list"),
        ({"star_flux": []}, "sweep.star_flux: write a list"),
        ({"star_flux": [1, 1.0]}, "listed twice"),
        ({"sources.3.flux": [1]}, "has no item 3"),
        ({key: list(range(1, 30)) for key in ("frames", "star_flux", "first_frame")}, "over the limit"),
    ],
)
def test_a_mistake_is_named_once(project, grid, message):
    with pytest.raises(InputError, match=message) as caught:
        load_config(project.write({"grid": {"sweep": grid}}).config)
    assert len(str(caught.value).splitlines()) == 1


def test_a_value_never_reaches_a_path_or_a_command(project):
    sources = {name: {"synthetic": {"frames": 9}} for name in ("a b", "a+b")}
    project.write({"grid": {"sweep": {"wavefronts": list(sources)}}}, wavefronts=sources)
    assert all(
        name.removeprefix("grid/wavefronts~").isalnum() for name in load_config(project.config).experiments
    )


def test_a_point_that_is_another_experiment_takes_its_results(project):
    experiments = {"short": {"frames": 100}, "grid": {"sweep": {"frames": [100, 200]}}}
    ran = project.write(experiments).compute("sweep")
    assert {job.wildcards["experiment"] for job in ran if job.rule == "estimate"} == {
        "short",
        "grid/frames~200",
    }
    sweep = project.result("grid", "sweep.nc").sel(frames=100)
    assert sweep.flux.item() == pytest.approx(float(project.result("short").flux.mean()))
