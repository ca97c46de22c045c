"""The analytic covariance of each of a job's estimators, in a group of that name."""

import xarray as xr

from millispeckle.files.netcdf import write_dataset
from millispeckle.fit.bound import analytic
from millispeckle.fit.shared import SharedWeights
from millispeckle.pipeline.recordings import open_recording
from millispeckle.pipeline.task import Task


def factor(task: Task, wavefronts: str, expected: str, theory: str) -> None:
    """Write `theory`, with the factor that all realizations share."""
    recording = open_recording(task, wavefronts, expected)
    groups = {name: SharedWeights(task.experiment, name, recording).factor() for name in task.estimators}
    write_dataset(xr.Dataset(), theory, task.attrs(wavefronts, expected), groups)


def bound(task: Task, wavefronts: str, expected: str, theory: str) -> None:
    """Write `theory`, at the true parameters."""
    recording = open_recording(task, wavefronts, expected)
    groups = {name: analytic(task.experiment, name, recording) for name in task.estimators}
    write_dataset(xr.Dataset(), theory, task.attrs(wavefronts, expected), groups)
