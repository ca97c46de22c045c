"""Observed frames, from their files to photons."""

from millispeckle.frames import write_observed
from millispeckle.pipeline.task import Task


def calibrate(task: Task, wavefronts: str, observed: str) -> None:
    """Write `observed`."""
    write_observed(task.experiment, wavefronts, observed, task.attrs(wavefronts))
