"""Both cluster profiles, through their real executor plugins, give the results of a local run."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

from millispeckle.pipeline.paths import inert

CONFIG = """\
wavefronts: {screens: {synthetic: {frames: 128}}}
experiments:
  β Pic b:
    pupil: {pixels: 24}
    camera: {sampling: 2, pixels: 15}
    aberration: {modes: [{zernike: {first: 4, last: 5}}], truth: [0.03, -0.02]}
    sources: [{x: 0, y: -3, flux: 30}]
    realizations: 2
"""
SLURM_COMMANDS = ("sbatch", "srun", "squeue", "sacct", "sacctmgr", "scontrol", "sinfo", "scancel")
SLURM = ("--profile", "slurm", "--slurm-init-seconds-before-status-checks", "1")
SUMMARY = "results/summary.csv"


class Site:
    """A project folder, and a stand-in cluster whose commands are first on the path."""

    def __init__(self, folder, **settings):
        self.project, self.queue = folder / "ma nuit à Hawaï", folder / "queue"
        self.project.mkdir()
        self.queue.mkdir()
        (self.project / "config.yaml").write_text(CONFIG, encoding="utf-16")
        (self.queue / "site.json").write_text(json.dumps(settings))
        stand_in = shlex.join(
            [sys.executable, "-IS", str(Path(__file__).with_name("stand_in.py")), str(self.queue)]
        )
        for name in (*SLURM_COMMANDS, "submit"):
            (self.queue / name).write_text(f'#!/bin/sh\nexec {stand_in} {name} "$@"\n')
            (self.queue / name).chmod(0o755)

    def run(self, target, *options, error=None):
        command = [sys.executable, "-m", "millispeckle.cli", "run", "config.yaml", target, *options]
        done = subprocess.run(
            [*command, "--seconds-between-status-checks", "1"],
            cwd=self.project,
            env=os.environ | {"PATH": f"{self.queue}{os.pathsep}{os.environ['PATH']}"},
            capture_output=True,
            text=True,
            timeout=900,
        )
        assert done.returncode == bool(error), done.stdout + done.stderr
        assert (error or "") in done.stderr
        return [json.loads(path.read_text()) for path in sorted(self.queue.glob("job-*.json"))]

    def queries(self):
        return set((self.queue / "queries").read_text().split())


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("local"))
    assert site.run(SUMMARY, "--cores", "1") == []
    return site


def assert_same_results(site, local):
    assert (site.project / SUMMARY).read_bytes() == (local.project / SUMMARY).read_bytes()
    ours, theirs = (xr.load_dataset(item.project / "results/β Pic b/summary.nc") for item in (site, local))
    assert ours.sizes["realization"] == 2
    xr.testing.assert_equal(ours, theirs)


def assert_grouped(jobs):
    groups = [set(job["rules"]) for job in jobs if job["state"] == "COMPLETED"]
    assert {"fan_out", "estimate"} in groups
    assert {"aggregate", "tabulate"} in groups
    assert all(job["cpus"] == 1 and job["mem_mb"] > 0 and job["minutes"] > 0 for job in jobs)


def test_slurm_without_accounting_and_with_a_job_out_of_memory(tmp_path, local):
    site = Site(tmp_path, accounting=False, min_job_age=300, out_of_memory="estimate")
    jobs = site.run(SUMMARY, *SLURM, "--default-resources", "mem_mb_per_cpu=1")  # the jobs' own must win
    assert_same_results(site, local)
    assert_grouped(jobs)
    assert site.queries() == {"squeue"}
    killed, retry = (job for job in jobs if "estimate" in job["rules"])
    assert (killed["state"], retry["state"]) == ("OUT_OF_MEMORY", "COMPLETED")
    assert (retry["mem_mb"], retry["minutes"]) == (2 * killed["mem_mb"], 2 * killed["minutes"])


def test_slurm_that_forgets_jobs_quickly_is_asked_through_sacct(tmp_path):
    site = Site(tmp_path, accounting=True, min_job_age=2)
    jobs = site.run(SUMMARY, *SLURM, "--until", "ingest")
    assert [(job["rules"], job["state"]) for job in jobs] == [(["ingest"], "COMPLETED")]
    assert site.queries() == {"sacct"}


def test_another_scheduler(tmp_path, local):
    site = Site(tmp_path)
    submit = "submit {threads} {resources.mem_mb} {resources.runtime}"
    jobs = site.run(SUMMARY, "--profile", "generic", "--cluster-generic-submit-cmd", submit)
    assert_same_results(site, local)
    # The plugin sees a job's marker file a moment before the queue sees the job end.
    assert_grouped([job | {"state": "COMPLETED"} for job in jobs])


@pytest.mark.parametrize(
    ("results", "options"),
    [
        ("out$(touch MARKER)`touch MARKER`", SLURM),
        ("a;touch MARKER;b (1) & c|d", SLURM),
        (
            'it\'s "$(touch MARKER)"\\',
            ("--profile", "generic", "--cluster-generic-submit-cmd", "submit 1 1 1"),
        ),
    ],
)
def test_no_path_of_a_config_reaches_a_shell(tmp_path, results, options):
    site = Site(tmp_path, accounting=False, min_job_age=300)
    hostile = "in'$(touch MARKER)\"`touch MARKER`.npy"
    np.save(site.project / hostile, np.ones((24, 24)))
    config = yaml.safe_load(CONFIG) | {"results": results}
    config["experiments"]["β Pic b"]["pupil"]["mask"] = hostile
    (site.project / "config.yaml").write_text(json.dumps(config))
    target = f"{results}/β Pic b/diagnostics.nc"
    jobs = site.run(target, *options)
    assert len(jobs) == 2
    assert "MARKER)" not in json.dumps(jobs)
    assert (site.project / target).is_file()
    assert not list(tmp_path.rglob("MARKER"))


def test_a_path_on_the_command_line_reaches_no_shell(tmp_path):
    site = Site(tmp_path, accounting=False, min_job_age=300)
    assert not site.run("all", *SLURM, "--config", "results=$(touch MARKER)", error="to a shell; write")
    assert not list(tmp_path.rglob("MARKER"))


@pytest.mark.parametrize("name", ["a$b", "a`b", "a\\b", 'a"b', "a'b", "a\nb", "a{b}", "-a", "a\x1bb"])
def test_a_results_folder_with_an_active_sign_is_reached_by_a_plain_link(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path(name).mkdir()
    root = inert(name)
    assert shlex.quote(root) == root
    assert Path(root).resolve() == (tmp_path / name).resolve()
