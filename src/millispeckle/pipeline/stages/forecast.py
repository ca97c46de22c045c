"""The forecast of an observation."""

from millispeckle.files.netcdf import write_dataset
from millispeckle.observing.forecast import forecast_of
from millispeckle.pipeline.recordings import open_recording, realization
from millispeckle.pipeline.task import Task


def forecast(task: Task, wavefronts: str, forecast: str) -> None:
    """Write `forecast`. An imperfect sensor needs one noisy realization, to show its scatter."""
    recording = open_recording(task, wavefronts)
    recording = realization(task, recording, 0) if task.experiment.sensor else recording
    write_dataset(forecast_of(task.experiment, recording), forecast, task.attrs(wavefronts))
