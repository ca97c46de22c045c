"""The workflow replaces and removes only what it wrote."""

import os
import shutil

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from matplotlib.figure import Figure

from millispeckle.config import workflow
from millispeckle.figures.saving import save
from millispeckle.files.netcdf import provenance, write_dataset
from millispeckle.pipeline import folders, running, tidying
from millispeckle.pipeline.ownership import Folder
from millispeckle.pipeline.session import Session

MINE = b"night,seeing\n2024-03-01,0.62\n"


def put(project, *names):
    for path in (project.results / name for name in names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(MINE)


def contents(project):
    return {path: path.is_file() and path.read_bytes() for path in project.results.rglob("*")}


def refused(project, *options):
    before = contents(project)
    with pytest.raises(
        SystemExit, match=r"^error: results: .*did not write.*; move .*another folder$"
    ) as error:
        project.run(*options, pretend=True)
    assert contents(project) == before
    return str(error.value)


@pytest.fixture(scope="module")
def original(new_project):
    project = new_project().write({"one": {}})
    project.run(pretend=True)
    return project


@pytest.fixture
def copied(original, project):
    """A finished run in another place, without its dates or `.snakemake/`."""
    shutil.copytree(original.results, project.results, copy_function=shutil.copyfile)
    return project.write({"one": {}})


@pytest.mark.parametrize("options", [(), ("--dry-run",), ("--no-hooks",)])
def test_a_folder_of_the_users_is_left_as_it_was(project, options):
    names = "summary.csv", "logs/report.log", "one/summary.nc", "_work/noisy/one/exact/0-3.nc", "logs/draw"
    put(project.write({"one": {}}), *names)
    message = refused(project, *options)
    assert all(f"results/{name}" in message for name in names)


@pytest.mark.parametrize("option", ["--forceall", "--delete-all-output"])
def test_a_later_file_or_an_edit_is_kept_and_the_remedy_works(copied, option):
    put(copied, "report.html")
    with (copied.results / "summary.csv").open("a") as stream:
        stream.write("a note")
    assert "delete results/report.html, results/summary.csv:" in refused(copied, option)
    for name in ("report.html", "summary.csv"):
        (copied.results / name).rename(copied.results / f"my-{name}")
    copied.run(option, pretend=True)
    assert (copied.results / "one/summary.nc").exists() == (option == "--forceall")
    assert (copied.results / "my-report.html").read_bytes() == MINE


def test_deleting_temporary_files_minds_only_those(copied):
    put(copied, "report.html")
    copied.run("--delete-temp-output")
    put(copied, "_work/noisy/one/exact/0-3.nc")
    assert "delete results/_work/noisy/one/exact/0-3.nc:" in refused(copied, "--delete-temp-output")


def test_a_module_is_guarded_but_not_the_users_own_rules(project, repository):
    shutil.copytree(repository / "examples" / "own_rule", project.folder, dirs_exist_ok=True)
    project.snakefile, project.config = project.folder / "Snakefile", project.folder / "config.yaml"
    put(project, "report.html", "first/strehl.txt")
    assert "delete results/report.html:" in refused(project)


@pytest.mark.parametrize("name", ["summary.csv", "logs/tabulate.log"])
def test_a_file_that_turns_up_during_the_run_fails_its_job_and_stays(copied, monkeypatch, name):
    monkeypatch.setattr(Session, "start", lambda _: put(copied, name))
    with pytest.raises(SystemExit, match=f"will not replace or delete results/{name}"):
        copied.run("results/summary.csv", "--force", pretend=True)
    assert (copied.results / name).read_bytes() == MINE


def test_tidying_leaves_the_users_files(copied):
    names = [
        "_work/fits/one/mine.nc",
        "_work/noisy/one/exact/notes.txt",
        "_work/fits/one-0123456789ab/notes.txt",
        "logs/aggregate/one-0123456789ab.txt",
        "_settings/tabulate/all/0123456789ab.json",
    ]
    put(copied, *names)
    os.utime(copied.results / names[0], (1e9, 1e9))
    plan = copied.plan()
    tidying.remove_outdated(plan)
    tidying.remove_noisy_frames(plan, ())
    running.remove_others(plan.settings_path("tabulate", "all"))
    assert all((copied.results / name).read_bytes() == MINE for name in names)


def test_a_file_in_a_default_storage_is_kept(project, tmp_path, monkeypatch):
    plugin = pytest.importorskip("snakemake_storage_plugin_fs")
    monkeypatch.setattr(  # rsync may not be installed
        plugin.StorageObject, "retrieve_object", lambda self: shutil.copy(self.query_path, self.local_path())
    )
    (tmp_path / "results").mkdir()
    (tmp_path / "results/summary.csv").write_bytes(MINE)
    options = "--default-storage-provider", "fs", "--default-storage-prefix", tmp_path
    assert "results/summary.csv" in refused(project.write({"one": {}}), "results/summary.csv", *options)
    assert (tmp_path / "results/summary.csv").read_bytes() == MINE


def test_lookalikes_without_a_record_are_the_users(tmp_path):
    folder, figure = Folder(tmp_path), Figure(figsize=(1, 1))
    save(figure, tmp_path, "ours")
    assert folder.is_foreign(tmp_path / "ours.png"), "nothing shows that the workflow was here"
    (tmp_path / "_work").mkdir()
    (tmp_path / "killed.log").write_text("2026-01-01 10:00:00,000 INFO fitting frame 1,000 of 2,000\n")
    ours = set(tmp_path.glob("*.*"))
    for kind in ("png", "pdf"):
        figure.savefig(tmp_path / f"mine.{kind}", dpi=300)
    fits.writeto(tmp_path / "mine.fits", np.zeros((2, 2)))
    write_dataset(xr.Dataset(), tmp_path / "mine.nc", provenance(None, 1))
    (tmp_path / "mine.log").write_text("2026-01-01 10:00:00,000 INFO the dome is open\n")
    (tmp_path / "mine.html").write_text("<!DOCTYPE html><title>On millispeckle</title>")
    (tmp_path / "empty.csv").touch()
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "link.csv").symlink_to("nowhere")
    every = set(tmp_path.glob("*.*"))
    assert set(filter(folder.is_foreign, every)) == every - ours


def test_jobs_know_the_same_folders_as_the_config():
    assert (folders.WORK_FOLDER, folders.SETTINGS_FOLDER) == (workflow.WORK_FOLDER, workflow.SETTINGS_FOLDER)
