"""Kill the whole workflow in each stage, and start it again with the same command."""

import fcntl
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from millispeckle.pipeline.session import Session

# Every process loads this. In the chosen stage, it kills them all when the output is all but written.
KILLER = """
import os, signal, sys

def fsync(descriptor, fsync=os.fsync):
    if sys.argv[0].endswith("." + os.environ["KILL_IN"] + ".py"):
        os.killpg(int(os.getpgid(0)), signal.SIGKILL)
    fsync(descriptor)

os.fsync = fsync
"""


@pytest.mark.parametrize(
    ("stages", "execution"),
    [
        (["ingest", "synthesise", "factor", "fan_out", "estimate", "aggregate", "tabulate"], {}),
        (["ingest_block", "start_fit", "sum_block", "sum_round", "finish_fit"], {"block_frames": 128}),
    ],
    ids=["batches", "blocks"],
)
def test_a_killed_workflow_finishes_with_the_same_results(new_project, tmp_path, stages, execution):
    calm, killed = new_project(), new_project()
    for project in (calm, killed):
        keys = {**project.paper, "realizations": 1 if execution else 3}
        project.write({"one": keys}, execution=execution)
    calm.compute("aggregate", "tabulate")
    (tmp_path / "sitecustomize.py").write_text(KILLER)
    for stage in stages:
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
        }
        done = subprocess.run(
            killed.command("results/summary.csv"),
            cwd=killed.folder,
            env=environment | {"KILL_IN": stage},
            capture_output=True,
            text=True,
            start_new_session=True,
            timeout=600,
        )
        assert done.returncode == -signal.SIGKILL, done.stderr
        assert list(killed.folder.glob(".snakemake/locks/*")), "the kill should leave a stale lock"
        assert len(list(killed.results.rglob(".*partial*"))) == 1
    killed.snakemake("results/summary.csv")
    assert (killed.results / "summary.csv").read_text() == (calm.results / "summary.csv").read_text()
    np.testing.assert_array_equal(killed.result("one")["estimate"], calm.result("one")["estimate"])
    assert not list(killed.results.rglob(".*partial*"))


def open_session(project):
    return Session([project.config], {}, default=project.config, is_main=True)


def test_only_a_dead_calls_lock_is_cleared(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    alive = open_session(project.write({"one": {}}))
    Path(".snakemake/locks").mkdir()
    ours, foreign = Path(".snakemake/locks/0.output.lock"), Path(".snakemake/locks/1.output.lock")
    ours.write_text("results/one/summary.nc\n")
    foreign.write_text("results/other.txt\n")
    foreign.with_name("1.input.lock").write_text("results/one/summary.nc\n")
    open_session(project)
    assert ours.exists()
    fcntl.flock(alive._lock, fcntl.LOCK_UN)
    open_session(project)
    assert (ours.exists(), foreign.exists()) == (False, True)
    assert foreign.with_name("1.input.lock").exists()


def test_a_cluster_job_keeps_to_the_plan_when_the_config_is_edited(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    main = open_session(project.write({"one": {}}))
    main.start()
    project.write({"another": {"star_flux": 5}})
    open_session(project)  # a dry run, say
    job = Session([project.config], {}, default=project.config, is_main=False)
    assert job.plan == main.plan


def test_old_intermediate_files_go_but_another_configs_stay(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    project.write({"one": {}, "another": {}}).compute("synthesise")
    project.write({"one": {"star_flux": 5}}).compute("synthesise")
    open_session(project).tidy()
    kept = {
        path.relative_to(project.results).as_posix() for path in project.results.glob("_work/expected/*/*")
    }
    assert len(kept) == 2
    assert set(project.plan().outputs("synthesise")) < kept
    assert any("another" in path for path in kept)
