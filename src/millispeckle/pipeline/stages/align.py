"""The check that observed frames and wavefronts belong together as configured."""

from millispeckle.alignment.check import check_alignment
from millispeckle.files.netcdf import write_dataset
from millispeckle.pipeline.recordings import open_recording
from millispeckle.pipeline.task import Task


def align(task: Task, wavefronts: str, observed: str, alignment: str) -> None:
    """Write `alignment`."""
    recording = open_recording(task, wavefronts, observed=observed)
    result = check_alignment(recording, task.experiment, source=task.source)
    write_dataset(result, alignment, task.attrs(wavefronts, observed))
