"""The sensor's record, from its source onto the pupil's grid."""

from collections.abc import Sequence

from millispeckle.pipeline.task import Task
from millispeckle.wavefronts.ingest import Wavefronts, open_wavefronts
from millispeckle.wavefronts.store import write_block, write_wavefronts


def ingest(task: Task, wavefronts: str, blocks: Sequence[str] = ()) -> None:
    """Write `wavefronts`, which only refers to the frames where they are in `blocks`."""
    attrs = task.attrs(*blocks[:1], read=task.source, source=task.source.model_dump_json())
    write_wavefronts(_open(task, timed=True), wavefronts, attrs, blocks)


def ingest_block(task: Task, block: str) -> None:
    """Write `block`. The first takes the checksums of the input, while the others run."""
    write_block(
        _open(task, timed=False),
        task.part,
        block,
        task.stamp() if task.part.start else task.attrs(read=task.source),
    )


def _open(task: Task, timed: bool) -> Wavefronts:
    return open_wavefronts(task.source, task.experiment, task.settings["seed"], task.settings["name"], timed)
