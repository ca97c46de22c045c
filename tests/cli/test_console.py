"""What `millispeckle run` prints. Whole runs are in test_installed.py and in the tutorial's test."""

import contextlib
import io
import os
import pty
import re
import subprocess
import sys

import numpy as np
import pytest
from workflow.conftest import Project

from millispeckle.cli.display import Display
from millispeckle.cli.ending import ending
from millispeckle.cli.forecast import START_SECONDS, Forecast, duration
from millispeckle.pipeline.session import Session
from millispeckle.wavefronts.synthetic import aeos_screens

CONFIG = """\
wavefronts: {screens: {path: screens.npy, units: rad}}
experiments:
  one: {pupil: {pixels: 24}, camera: {sampling: 2, pixels: 15, exposure_frames: 2}}
"""


def test_the_forecast_weighs_jobs_by_their_size_and_learns_the_pace():
    """Two cores, three times slower than planned: a short job, then four long ones."""
    seconds = {0: ("short", 1 - START_SECONDS), **dict.fromkeys(range(1, 5), ("long", 10 - START_SECONDS))}
    forecast = Forecast({"short": 1, "long": 4}, seconds, now=0)
    forecast.start(0, "short", 0)
    forecast.start(1, "long", 0)
    assert forecast.left(1) is None
    forecast.finish(0, 3)
    forecast.start(2, "long", 3)
    assert forecast.left(3) == pytest.approx(60, rel=0.05)  # it ends at 63
    assert [duration(value) for value in (0.2, 43, 94, 1000, 7300)] == [
        "1 s",
        "45 s",
        "1 min 30 s",
        "17 min",
        "2 h 2 min",
    ]


def test_the_ending_repeats_warnings_and_tells_only_of_what_was_asked_for(tmp_path):
    project, screens = Project(tmp_path), aeos_screens(40, 24, 0)
    screens[3] = np.nan
    np.save(tmp_path / "screens.npy", screens)
    project.write({"one": {"realizations": 1}}, {"path": "screens.npy", "units": "rad"})

    def lines(*options):
        project.run(*options)
        (session,) = Session.opened.values()
        session.warnings.append("a \x1b[2J source is off the camera")
        with contextlib.chdir(tmp_path):
            return ending(session)

    flux, *warnings, files = lines("results/one/summary.nc")
    assert flux.startswith("one: Flux at (0, −2)")
    assert sum("are dead" in line for line in warnings) == 1
    assert warnings[-1] == "Warning: a  [2J source is off the camera"
    assert files == "Results: results/one/summary.nc"
    project.write({"one": {"star_flux": 5}}, {"path": "screens.npy", "units": "rad"})
    _, dead = lines("--until", "ingest")
    assert "are dead" in dead


def test_a_pipe_gets_plain_lines_that_grow_rarer(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    display = Display(colour=True)
    for second in range(3600):
        display.show(second / 3600, "[red]a :smile:", second)
    lines = stream.getvalue().splitlines()
    assert set(lines) == {"[red]a :smile:"}
    assert 20 < len(lines) < 50


def test_a_terminal_gets_a_changing_line_and_a_failure_ends_with_its_cause(tmp_path):
    screens = aeos_screens(40, 24, 0)
    screens[1::2] = np.nan
    np.save(tmp_path / "screens.npy", screens)
    (tmp_path / "config.yaml").write_text(CONFIG)
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "millispeckle.cli", "run", "config.yaml", "results/one/diagnostics.nc"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=theirs, stderr=theirs) as run:
        os.close(theirs)
        printed = b""
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while more := os.read(ours, 4096):
                printed += more
        os.close(ours)
    assert run.returncode == 1
    assert re.search(rb"1 of 2 jobs, about .* left: diagnose one", printed)
    kept = [line.rpartition("\x1b[2K")[2].strip() for line in printed.decode().split("\n")]
    assert len(kept) < 10
    assert "every exposure holds a dead sensor frame" in kept[-3]
    assert "localrule diagnose" in (tmp_path / kept[-2].rpartition(" ")[2]).read_text()
