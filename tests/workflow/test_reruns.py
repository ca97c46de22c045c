"""What Snakemake reruns after a change. The jobs only pretend to work."""

import os
import shutil
import time
from collections import Counter

import numpy as np
import pytest

from millispeckle.pipeline import planning
from millispeckle.wavefronts.synthetic import aeos_screens

MONTE_CARLO = {"fan_out", "estimate", "aggregate"}
SIMULATION = {"synthesise", "diagnose", "factor", *MONTE_CARLO}
FROM_FILE = {"path": "screens.npy", "units": "rad"}


def due(project, *options, **where):
    """The jobs of each rule that a dry run lists, apart from those that only present results."""
    jobs = project.run("--dry-run", *options, **where)
    assert not any(job.wildcards.get("experiment") == "other" for job in jobs)
    presenting = ("tabulate", "draw", "report", "export_aberration")
    return Counter(job.rule for job in jobs if not job.rule.startswith(presenting))


def forget(project):
    shutil.rmtree(project.folder / ".snakemake")


@pytest.fixture(scope="module")
def finished(new_project):
    project = new_project()
    project.write({"one": project.paper, "other": {}}, execution={"batch_size": 2}).run(pretend=True)
    return project


@pytest.mark.parametrize(
    ("change", "jobs"),
    [
        ({"star_flux": 1e5}, set()),
        ({"realizations": 9}, MONTE_CARLO),
        ({"realizations": 2}, {"aggregate"}),
        ({"estimators": ["linear", "reduced"]}, {"factor", *MONTE_CARLO}),
        ({"fit_sources": [{"x": 1, "y": 1}]}, {"factor", *MONTE_CARLO}),
        ({"scan": {"step": 1}}, {"scan", "gather_scans", "aggregate"}),
        ({"star_flux": 2e5}, SIMULATION),
        ({"first_frame": 5}, {"ingest", *SIMULATION}),
    ],
)
def test_a_setting_reruns_only_what_depends_on_it_from_any_folder(finished, tmp_path, change, jobs):
    """The size of a batch changes too, which reruns nothing."""
    before = set(finished.results.rglob("*"))
    finished.write({"one": finished.paper | change, "other": {}})
    found = due(finished)
    assert found.keys() == jobs
    assert found["estimate"] <= 1
    assert due(finished, cwd=tmp_path) == found
    assert set(finished.results.rglob("*")) == before, "a dry run writes nothing there"


def test_going_back_to_earlier_settings_reruns_although_a_record_shows_them(project, tmp_path):
    project.write({"one": {}}).run(pretend=True)
    project.write({"one": {"star_flux": 5}}).run(cwd=tmp_path, pretend=True)
    assert "synthesise" in due(project.write({"one": {}}))
    forget(project)
    assert "synthesise" in due(project)


def test_going_back_to_earlier_wavefronts_reruns_without_a_record(project):
    project.write({"one": {}}).run(pretend=True)
    project.write({"one": {}}, {"synthetic": {"frames": 200, "seed": 4}}).run(pretend=True)
    forget(project)
    assert "synthesise" in due(project.write({"one": {}}))


def test_the_users_files_are_inputs_and_rerun_only_what_depends_on_them(project):
    screens, truth = project.folder / "screens.npy", project.folder / "truth.npy"
    np.save(screens, aeos_screens(20, 24, 0))
    np.save(truth, np.random.default_rng(0).normal(0, 0.01, (24, 24)))
    keys = project.paper | {"aberration": {"truth": {"path": "truth.npy", "units": "rad"}}}
    data = {
        job.rule: job.input.get("data") for job in project.write({"one": keys}, FROM_FILE).run(pretend=True)
    }
    assert (list(data["ingest"]), list(data["synthesise"])) == (["screens.npy"], ["truth.npy"])
    assert due(project, "--config", "seed=2").keys() == {"diagnose", *MONTE_CARLO}
    screens.touch()
    assert not due(project)
    np.save(truth, 2 * np.load(truth))
    assert due(project).keys() == SIMULATION
    np.save(screens, aeos_screens(20, 24, 1))
    os.utime(screens, (1e9, 1e9))  # as if an older file were moved into its place
    assert due(project).keys() == {"ingest", *SIMULATION}


def test_a_file_dated_tomorrow_and_a_folder_of_many_are_followed(project):
    (project.folder / "night").mkdir()
    for number, screen in enumerate(aeos_screens(30, 24, 0)):
        np.save(project.folder / "night" / f"{number}.npy", screen)
    os.utime(project.folder / "night" / "0.npy", (time.time() + 86400,) * 2)
    project.write({"one": {}}, {"path": "night", "units": "rad"})
    (job,) = project.run("--until", "ingest", pretend=True)
    assert list(job.input.data) == ["night/29.npy"]
    assert not due(project, "--until", "ingest")
    np.save(project.folder / "night" / "7.npy", screen)
    assert due(project, "--until", "ingest")


def test_touch_keeps_the_results_after_an_edit_to_the_library(project, monkeypatch):
    project.write({"one": {}}, execution={"batch_size": 1}).run(pretend=True)
    monkeypatch.setattr(planning, "code_digest", lambda *_: "edited")
    assert due(project)["estimate"] == 3
    assert not project.run("--touch")
    assert not project.run("--dry-run")
    assert due(project.write({"one": {"realizations": 4}})) == dict.fromkeys(MONTE_CARLO, 1)


def test_logs_and_intermediate_files_may_be_deleted(project):
    project.write({"one": {}}).run(pretend=True)
    for name in ("logs", "_work"):
        shutil.rmtree(project.results / name)
    assert not project.run("--dry-run")
    forget(project)
    assert not project.run("--dry-run")
    assert "ingest" in due(project.write({"one": {"realizations": 2}}))
