"""The rules as a module of another workflow, and with a storage plugin."""

import os
import shutil

import numpy as np
import pytest
import yaml

from millispeckle.wavefronts.synthetic import aeos_screens


def test_the_example_adds_a_rule_of_the_users_own(project, repository):
    shutil.copytree(repository / "examples" / "own_rule", project.folder, dirs_exist_ok=True)
    project.snakefile, project.config = project.folder / "Snakefile", project.folder / "config.yaml"
    ran = project.run("results/first/strehl.txt")
    assert [job.rule for job in ran[-3:]] == ["ms_aggregate", "ms_export_aberration", "strehl"]
    # Maréchal's formula, at half the wavelength of the true coefficients.
    expected = np.exp(-4 * (0.1**2 + 0.05**2))
    assert float((project.results / "first" / "strehl.txt").read_text()) == pytest.approx(expected, abs=0.005)
    due = {job.rule for job in project.run("--dry-run")}
    assert due == {"ms_diagnose", "ms_tabulate", "ms_draw_first-figures", "ms_report"}


def test_modules_keep_to_their_own_configs_and_folders(project, repository):
    keys = yaml.safe_load(project.write({"one": {}}).config.read_text())
    del keys["results"]
    (project.folder / "b.yaml").write_text(yaml.safe_dump(keys | {"seed": 2}))
    modules = {
        "a": f'config: {keys}\n    prefix: "night"',
        "b": 'config: {"config_file": "b.yaml"}\n    pathvars: results="other"',
    }
    project.snakefile = project.folder / "Snakefile"
    project.snakefile.write_text(
        "".join(
            f'module {name}:\n    snakefile: "{repository / "Snakefile"}"\n    {given}\n'
            f"use rule * from {name} as {name}_*\n"
            for name, given in modules.items()
        )
    )
    project.write({"the parent's": {}})
    targets = "night/results/one/summary.nc", "other/one/summary.nc"
    ran = project.run(*targets, pretend=True)
    assert {job.rule: job.params.settings["seed"] for job in ran if "estimate" in job.rule} == {
        "a_estimate": 1,
        "b_estimate": 2,
    }
    assert all((project.folder / folder / "_settings").is_dir() for folder in ("night/results", "other"))
    assert not project.results.exists()
    assert not project.run(*targets, "--dry-run")


@pytest.fixture
def archive(tmp_path, monkeypatch):
    """A folder with screens. The plugin copies with rsync; `cp` stands in where that is not installed."""
    if not shutil.which("rsync"):
        (tmp_path / "rsync").write_text(
            '#!/bin/sh\nshift $(($# - 2))\ncase $1 in */) set -- "$1." "$2";; esac\nexec cp -Rp "$@"\n'
        )
        (tmp_path / "rsync").chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    pytest.importorskip("snakemake_storage_plugin_fs")
    (tmp_path / "archive" / "data").mkdir(parents=True)
    np.save(tmp_path / "archive" / "data" / "screens.npy", aeos_screens(64, 24, 0))
    return tmp_path / "archive"


def test_input_comes_through_a_storage_plugin(new_project, archive):
    stored, plain, file = new_project(), new_project(), archive / "data" / "screens.npy"
    storage = {"provider": "fs", "prefix": str(archive)}
    stored.write({"one": {}}, {"path": "data/screens.npy", "units": "rad"}, storage=storage)
    plain.write({"one": {}}, {"path": str(file), "units": "rad"}).compute("diagnose")
    assert ".snakemake/storage/fs" in stored.compute("diagnose")[0].input.data[0]
    assert stored.result("one", "diagnostics.nc").equals(plain.result("one", "diagnostics.nc"))
    assert not stored.compute("diagnose")
    np.save(file, aeos_screens(64, 24, 1))
    os.utime(file, (1e9, 1e9))  # an older file of the same size takes its place
    assert len(stored.compute("diagnose")) == 2
    assert not stored.result("one", "diagnostics.nc").equals(plain.result("one", "diagnostics.nc"))
    with pytest.raises(SystemExit, match=r"'fs' has no .*archive/absent\.npy; check"):
        stored.write({"one": {}}, {"path": "absent.npy", "units": "rad"}, storage=storage).compute()


def test_a_file_that_leaves_a_stored_folder_or_changes_in_it_is_noticed(project, archive):
    np.save(archive / "data" / "screens2.npy", aeos_screens(32, 24, 1))
    storage = {"provider": "fs", "prefix": str(archive)}
    project.write({"one": {}}, {"path": "data", "units": "rad"}, storage=storage).compute("diagnose")
    assert project.result("one", "diagnostics.nc").sizes["time"] == 96
    (archive / "data" / "screens2.npy").unlink()
    project.compute("diagnose")
    assert project.result("one", "diagnostics.nc").sizes["time"] == 64
    np.save(archive / "data" / "screens.npy", aeos_screens(40, 24, 0))  # the folder's own date stays
    project.compute("diagnose")
    assert project.result("one", "diagnostics.nc").sizes["time"] == 40


def test_a_default_storage_holds_both_the_input_and_the_results(project, archive):
    project.write({"one": {"realizations": 1}}, {"path": "data/screens.npy", "units": "rad"})
    options = "results/summary.csv", "--default-storage-provider", "fs", "--default-storage-prefix", archive
    project.run(*options)
    assert "flux_0" in (archive / "results" / "summary.csv").read_text(encoding="utf-8")
    assert not project.run(*options)
