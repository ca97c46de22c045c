"""Whole runs through Snakemake. Each job pays for its imports, so a few runs answer many questions."""

import csv
import re
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import millispeckle
from millispeckle.pipeline.ownership import Folder
from millispeckle.wavefronts.synthetic import aeos_screens

NAME = "première nuit"


def experiments(project):
    return {NAME: {**project.paper, "realizations": 5}}


def jobs(printed):
    """How many jobs of each rule a run did or would do."""
    return Counter(re.findall(r"^ *(?:local)?rule (?!all|figures)(draw|\w+)\S*:", printed, re.MULTILINE))


@pytest.fixture(scope="module")
def finished(new_project, tmp_path_factory, repository):
    """A run on two cores from another folder, with a copy of the workflow and library that tests may edit."""
    project, elsewhere = new_project("données {brutes} <été>"), tmp_path_factory.mktemp("elsewhere")
    library = elsewhere / "library" / "millispeckle"
    shutil.copytree(Path(millispeckle.__file__).parent, library)
    for folder in ("workflow", "envs", "profiles"):
        shutil.copytree(repository / folder, elsewhere / "a {b}" / folder)
    project.snakefile = shutil.copy(repository / "Snakefile", elsewhere / "a {b}")
    np.save(project.folder / "phase {1}.npy", aeos_screens(200, 24, 0))
    screens = {"path": "phase {1}.npy", "units": "rad"}

    project.write(experiments(project), screens, execution={"batch_size": 1})

    def run(*options):
        return project.snakemake(*options, cores=2, cwd=elsewhere, PYTHONPATH=str(library.parent))

    return project, run, run(), library


def test_a_config_runs_to_its_report_and_runs_nothing_else(finished):
    project, *_ = finished
    names = {path.name for path in project.results.iterdir()}
    assert names == {NAME, "figures", "logs", "_work", "_settings", "summary.csv", "report.html"}
    assert NAME in (project.results / "report.html").read_text(encoding="utf-8")
    stems = [{path.stem for path in project.results.glob(f"figures/*.{kind}")} for kind in ("pdf", "png")]
    assert stems[0] == stems[1] == {Path(path).stem for path in project.plan().figures()} != set()
    with (project.results / "summary.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert (
        " ".join(list(rows[0])[:10])
        == "experiment estimator parameter truth mean sd sigma_analytic ratio ratio_low ratio_high"
    )
    assert [rows[0][key] for key in ("experiment", "estimator", "parameter", "truth")] == [
        NAME,
        "linear",
        "flux_0",
        "50.0",
    ]
    assert float(rows[0]["mean"]) == pytest.approx(50, abs=4 * float(rows[0]["sigma_analytic"]) / 5**0.5)


def test_every_file_is_known_as_ours_without_its_record(finished, tmp_path):
    copy = shutil.copytree(finished[0].results, tmp_path / "copy", ignore=shutil.ignore_patterns("_settings"))
    assert not Folder(copy).in_the_way(path for path in copy.rglob("*") if path.is_file())


def test_no_more_batches_are_on_disk_than_there_are_cores(finished):
    project, _, printed, _ = finished
    events = re.findall(
        r"^(?:local)?rule fan_out:|^Removing temporary output .*/noisy/", printed, re.MULTILINE
    )
    on_disk = np.cumsum([1 if event.endswith(":") else -1 for event in events])
    assert (len(events), on_disk[-1]) == (10, 0)
    assert on_disk.max() <= 2
    assert not list(project.results.glob("_work/noisy/**/*.nc"))


def test_one_core_gives_the_same_results(finished, new_project):
    project, single = finished[0], new_project()
    screens = {"path": str(project.folder / "phase {1}.npy"), "units": "rad"}
    single.write(experiments(single), screens, execution={"batch_size": 1}).compute()
    np.testing.assert_array_equal(single.result(NAME)["estimate"], project.result(NAME)["estimate"])


def test_snakemakes_own_report_has_the_figures_and_their_captions(finished):
    project, run, *_ = finished
    run("--report", project.folder / "snakemake.html")
    page = (project.folder / "snakemake.html").read_text(encoding="utf-8")
    assert all(path.name in page for path in project.results.glob("figures/*.png"))
    assert "The fit tells them apart by how they flicker" in page
    assert "System Message" not in page


@pytest.mark.parametrize(
    ("module", "reruns", "spares"),
    [
        ("figures/catalogue.py", {"draw", "report"}, {"estimate", "aggregate", "diagnose"}),
        ("fit/shared.py", {"factor", "fan_out", "estimate", "aggregate"}, {"ingest", "synthesise"}),
    ],
)
def test_a_changed_module_reruns_only_the_jobs_that_use_it(finished, module, reruns, spares):
    _, run, _, library = finished
    source = (library / module).read_bytes()
    try:
        (library / module).write_bytes(source + b"\nCHANGED = True\n")
        rules = jobs(run("--dry-run")).keys()
    finally:
        (library / module).write_bytes(source)
    assert reruns <= rules
    assert not spares & rules


def test_figures_redraws_only_what_is_missing(finished):
    project, run, *_ = finished
    picture = min(project.results.glob("figures/*.png"))
    picture.unlink()
    assert jobs(run("figures")) == {"draw": 1}
    assert picture.exists()


def test_a_mistake_in_the_config_is_a_few_lines(project):
    printed = project.write({"one": {"realisations": 3}}).snakemake(fails=True)
    assert "did you mean 'realizations'?" in printed
    assert len(printed.splitlines()) <= 4
    assert not project.results.exists()


def test_a_mistake_that_only_a_job_can_find_ends_the_output(project):
    screens = aeos_screens(40, 24, 0)
    screens[1::2] = np.nan
    np.save(project.folder / "screens.npy", screens)
    project.write({"one": {"camera": {"exposure_frames": 2}}}, {"path": "screens.npy", "units": "rad"})
    printed = project.snakemake("results/one/summary.nc", fails=True)
    assert "every exposure holds a dead sensor frame" in "".join(printed.splitlines()[-5:])
    assert "Traceback" not in printed


def test_the_soapy_screens_run_from_ingestion_to_report(project, shared_data):
    screens = {"path": str(shared_data / "soapy" / "sciResidual_00.fits"), "units": "nm"}
    truth = [0.02, -0.03, 0.015, 0.025, -0.02, 0.01, -0.015, 0.03, -0.025, 0.02, 0.05]
    modes = [{"zernike": {"first": 41, "last": 50}}, {"sinusoid": {"x": 0, "y": -3.125}}]
    keys = {
        "first_frame": 20,
        "aberration": {"modes": modes, "truth": truth},
        "sources": [{"x": 0, "y": -3.125, "flux": 1}],
        "realizations": 2,
    }
    project.write({"soapy": keys}, screens, defaults={}).snakemake()
    summary = project.result("soapy").sel(estimator="exact")
    assert (summary.attrs["frames"], summary.attrs["synthetic"]) == (980, 0)
    assert (abs(summary["estimate"] - summary["truth"]) < 4.5 * summary["sigma"]).all()
    # An independent implementation finds 0.56 and 0.70, though it fills the obstruction in its own way.
    assert summary["sigma_analytic"].sel(parameter="flux_0") == pytest.approx(0.56, rel=0.1)
    assert project.result("soapy", "diagnostics.nc")["eta_abs"].mean() == pytest.approx(0.70, abs=0.03)
    assert "soapy" in (project.results / "report.html").read_text(encoding="utf-8")
