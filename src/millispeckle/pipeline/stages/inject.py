"""Injected companions, and the completeness that they show."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from millispeckle.files.netcdf import open_cube, open_result, write_dataset
from millispeckle.observing.completeness import completeness
from millispeckle.observing.injection import recover
from millispeckle.pipeline.recordings import open_recording, realization
from millispeckle.pipeline.task import Task
from millispeckle.recording import Recording


def inject(task: Task, scan: str, trials: str, **record: str) -> None:
    """Write `trials`, for one ring and one flux. A simulation's frames are those of realization 0."""
    if task.experiment.alone:
        frames, numbers = (open_cube(record["observed"], name) for name in ("frames", "numbers"))
        recording = Recording(np.zeros((len(frames), 0, 0)), frames, numbers=numbers.read())
    else:
        recording = realization(task, open_recording(task, **record), 0, record.get("expected"))
    where, folder = (int(task.wildcards["ring"]), int(task.wildcards["level"])), Path(trials).parent
    with open_result(scan) as search:
        result = recover(
            search.load(), task.experiment, recording, where, (*task.keys(0), "injection"), folder
        )
    write_dataset(result, trials, task.stamp())


def gather_injections(task: Task, scan: str, trials: Sequence[str], curve: str) -> None:
    """Write `curve`. The `trials` run through the fluxes of one ring after another."""
    assert task.experiment.injection is not None
    parts, levels = [xr.load_dataset(path) for path in trials], len(task.experiment.injection.sigmas)
    rings = [
        xr.concat(parts[first : first + levels], "level", coords="minimal", compat="override")
        for first in range(0, len(parts), levels)
    ]
    with open_result(scan) as search:
        write_dataset(completeness(xr.concat(rings, "separation"), search), curve, task.attrs(scan))
