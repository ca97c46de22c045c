"""Noise-free frames."""

from millispeckle.pipeline.frame_files import write_frames
from millispeckle.pipeline.recordings import open_recording
from millispeckle.pipeline.task import Task
from millispeckle.progress import counted
from millispeckle.simulation.frames import expected_blocks


def synthesise(task: Task, wavefronts: str, expected: str) -> None:
    """Write `expected`."""
    experiment, recording = task.experiment, open_recording(task, wavefronts)
    blocks = counted(expected_blocks(experiment, recording), len(recording), "simulating")
    write_frames(expected, blocks, len(recording), 1, experiment, "expected frames", task.attrs(wavefronts))
