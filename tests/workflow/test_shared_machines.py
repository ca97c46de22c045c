"""Other runs, homes and disks that fail, a site's own defaults, and Ctrl-C."""

import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from millispeckle import threads
from millispeckle.config.workflow import Execution
from millispeckle.pipeline import locks

TARGET = "results/one/diagnostics.nc"


def start(project, *options, **keys):
    command = [sys.executable, "-m", "millispeckle.cli", "run", str(project.config), "--cores", "1", *options]
    return subprocess.Popen(
        command, cwd=project.folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **keys
    )


def test_a_run_from_another_folder_keeps_its_results(project, tmp_path, monkeypatch):
    project.write({"one": {}}).run("--until", "ingest", pretend=True)
    monkeypatch.chdir(tmp_path)
    with ExitStack() as held:
        assert locks.claim(str(project.results), held)
        assert project.run("--dry-run")
        with pytest.raises(SystemExit, match="started in another folder is writing to results"):
            project.run(TARGET, pretend=True)
    assert project.run(TARGET, pretend=True)


def test_a_damaged_intermediate_file_is_named(project):
    project.write({"one": {}}).compute("ingest")
    (phase,) = project.results.glob("_work/wavefronts/*/phase.nc")
    os.truncate(phase, phase.stat().st_size // 2)
    with pytest.raises(SystemExit, match=r"phase\.nc is truncated or damaged .*; delete it, and run"):
        project.compute("diagnose")
    phase.unlink()
    assert len(project.compute("diagnose")) == 2


def test_results_in_the_current_folder_keep_their_targets(project, caplog):
    project.write({"one": {}}, results=".").run("one/summary.nc", pretend=True)
    assert (project.folder / "one/summary.nc").exists() and "Relative file path" not in caplog.text


def test_a_full_disk_and_a_home_that_cannot_be_written_end_in_one_line(project):
    (home := project.write({"one": {}}).folder / "home").touch()
    kept = {key: value for key, value in os.environ.items() if not key.startswith("XDG_")}
    run = start(
        project,
        TARGET,
        env=kept | {"HOME": str(home)},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000)),
    )
    said = run.communicate()[0]
    assert run.returncode and "Traceback" not in said and "check the disk's space" in said
    assert not list(project.results.rglob("*.nc"))


def test_ctrl_c_ends_in_a_few_lines(project):
    project.write({"one": {}}, {"synthetic": {"frames": 20_000}})
    run = start(
        project,
        TARGET,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while run.poll() is None and not list(project.results.rglob(".*partial*.nc")):
        time.sleep(0.01)
    os.killpg(run.pid, signal.SIGINT)
    said = run.communicate()[0]
    assert "The same command goes on from here" in said and "Traceback" not in said and "Error" not in said
    assert not list(project.results.rglob(".*partial*"))


def test_the_longest_sequence_has_few_blocks_unless_more_are_asked_for():
    assert [Execution().block(frames) for frames in (10**6, 10**8)] == [20_000, 500_000]
    assert Execution(block_frames=20_000).block(10**8) == 20_000


def test_threads_are_used_where_the_blas_is_unknown(monkeypatch):
    monkeypatch.setattr(threads, "_blas", lambda: threads.ThreadpoolController().select(user_api="none"))
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert threads.thread_count() == 3
