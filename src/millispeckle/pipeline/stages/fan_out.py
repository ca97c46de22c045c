"""A batch of noisy realizations."""

import math
from collections.abc import Iterator, Sequence

from millispeckle import progress
from millispeckle.arrays import Array
from millispeckle.pipeline.frame_files import write_frames
from millispeckle.pipeline.recordings import open_recording, realization
from millispeckle.pipeline.task import Task
from millispeckle.simulation.noise import BLOCK

_WRITTEN_VALUES = 2**20


def fan_out(
    task: Task, wavefronts: str, frames: str, expected: str | None = None, factors: Sequence[str] = ()
) -> None:
    """Write `frames`, one realization after another. It only waits for `factors`, and does not read them."""
    recording, numbers = open_recording(task, wavefronts), task.realizations

    def blocks() -> Iterator[Array]:
        for number in numbers:
            progress.begin(f"realization {number}")
            drawn = realization(task, recording, number, expected).frames
            assert drawn is not None
            step = BLOCK * max(1, _WRITTEN_VALUES // (BLOCK * math.prod(drawn.shape[1:])))
            runs = (drawn[start : start + step] for start in range(0, len(recording), step))
            yield from progress.counted(runs, len(recording), "drawing")

    name = f"noisy frames of realizations {numbers[0]} to {numbers[-1]}, end to end"
    attrs = task.attrs(wavefronts, expected)
    write_frames(frames, blocks(), len(recording), len(numbers), task.experiment, name, attrs)
