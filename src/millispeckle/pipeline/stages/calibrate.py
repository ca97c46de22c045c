"""Observed frames, from their files to photons."""

from collections.abc import Sequence

from millispeckle.frames.store import write_alone, write_matched, write_observed, write_observed_block
from millispeckle.pipeline.task import Task


def calibrate(task: Task, observed: str, wavefronts: str | None = None, blocks: Sequence[str] = ()) -> None:
    """Write `observed`, which only refers to the frames where they are in `blocks`."""
    if wavefronts is None:
        return write_alone(task.experiment, observed, task.attrs())
    write_observed(task.experiment, wavefronts, observed, task.attrs(wavefronts, *blocks[:1]), blocks)


def match(task: Task, wavefronts: str, matched: str) -> None:
    """Write `matched`, so that no block has to read the timestamps."""
    write_matched(task.experiment, wavefronts, matched, task.stamp())


def calibrate_block(task: Task, wavefronts: str, matched: str, block: str) -> None:
    """Write `block`. The first takes the checksums of the input, while the others run."""
    attrs = task.stamp() if task.part.start else task.attrs(wavefronts)
    write_observed_block(task.experiment, matched, block, task.part, task.settings["frames"], attrs)
