"""The analytic covariance of an estimator."""

from millispeckle.files.netcdf import write_dataset
from millispeckle.fit.bound import analytic
from millispeckle.fit.shared import SharedWeights
from millispeckle.pipeline.recordings import open_recording
from millispeckle.pipeline.task import Task


def factor(task: Task, wavefronts: str, expected: str, theory: str) -> None:
    """Write `theory`, with the factor that all realizations share."""
    recording = open_recording(task, wavefronts, expected)
    shared = SharedWeights(task.experiment, task.wildcards["estimator"], recording)
    write_dataset(shared.factor(), theory, task.attrs(wavefronts, expected))


def bound(task: Task, wavefronts: str, expected: str, theory: str) -> None:
    """Write `theory`, at the true parameters."""
    recording = open_recording(task, wavefronts, expected)
    result = analytic(task.experiment, task.wildcards["estimator"], recording)
    write_dataset(result, theory, task.attrs(wavefronts, expected))
