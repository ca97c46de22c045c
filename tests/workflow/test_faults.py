"""Kill the whole workflow in each stage, and start it again with the same command."""

import os
import signal
import subprocess

import numpy as np
import pytest

from millispeckle.pipeline import locks

# Every process loads this. In the chosen stage, it kills them all when the output is all but written.
KILLER = """
import os, signal, sys

def fsync(descriptor, fsync=os.fsync):
    job = getattr(sys.modules["__main__"], "snakemake", None)
    if getattr(job, "rule", None) == os.environ["KILL_IN"]:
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
    calm.compute("tabulate")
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


def leave_locks(project, **locks):
    folder = project.folder / ".snakemake" / "locks"
    folder.mkdir(parents=True, exist_ok=True)
    for name, paths in locks.items():
        kind, number = name.split("_")
        (folder / f"{number}.{kind}.lock").write_text("".join(f"{path}\n" for path in paths))
    return lambda: sorted(path.name.removesuffix(".lock") for path in folder.iterdir())


def test_only_a_dead_calls_lock_is_cleared(project, monkeypatch):
    """Snakemake numbers the two kinds of lock apart, so a run's own need not have the same number."""
    left = leave_locks(
        project.write({"one": {}}),
        output_0=["results/other.txt"],
        input_0=["results/_settings/aggregate/one/1f.json"],
        output_1=["results/one/summary.nc"],
        input_1=["results/one/diagnostics.nc"],
        output_2=["results/one/mine.txt"],
    )
    monkeypatch.chdir(project.folder)
    with locks.announce("results")[0]:
        project.run("--dry-run")
        assert len(left()) == 5
    project.run("--dry-run")
    assert left() == ["0.output", "1.input", "2.output"]


def test_a_cluster_job_keeps_to_the_plan_when_the_config_is_edited(project, monkeypatch):
    project.write({"one": {}}).run("--until", "ingest", pretend=True)
    monkeypatch.chdir(project.folder)
    with locks.announce("results")[0]:  # the run is alive
        project.write({"one": {"star_flux": 5}}).run("--dry-run")
        (job,) = project.run("results/one/diagnostics.nc", "--mode", "remote", "--no-hooks", pretend=True)
    assert job.params.settings["experiment"]["star_flux"] == 1e5


def test_old_intermediate_files_go_but_another_configs_stay(project):
    def files():
        return {
            path.relative_to(project.results / "_work").as_posix()
            for path in project.results.glob("_work/**/*.nc")
        }

    project.write({"one": {}, "another": {}}, execution={"batch_size": 2}).run("--notemp", pretend=True)
    keyed = project.results / "_work/fits/one-0123456789ab/exact/0-3.nc"  # as the first release named them
    keyed.parent.mkdir(parents=True)
    keyed.touch()
    others = {path for path in files() if "/another/" in path}
    project.write({"one": {"frames": 100}}).run(pretend=True)
    own = {path for path in files() - others if not path.startswith("wavefronts/")}
    assert own == {"expected/one/frames.nc", "bounds/one/exact.nc", "fits/one/exact/0-3.nc"}
    assert len(files()) == len(own) + len(others) + 1
    assert len(others) == 6
