"""One fit or one search of a long sequence over many jobs, each of which sums over a block of time.

Simulated frames are drawn as they are read, so no realization is ever on disk. How many rounds a fit needs
is not known beforehand. Once it has ended, an empty file stands for its next request, and the jobs that
follow only pass that on. So that they end at once, whatever takes time to import is imported on first use.
"""

import operator
from collections.abc import Iterator, Sequence
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

from millispeckle import progress
from millispeckle.pipeline.task import Task
from millispeckle.process import importing

if TYPE_CHECKING:
    from millispeckle.fit.fitter import Start

SEARCH = "scan"
"""What stands in an estimator's place for a search."""


def start_fit(task: Task, start: str, request: str, **record: str) -> None:
    """Write `start`, and the first `request`."""
    fitter = _fitter(task, record)[0]
    from millispeckle.files.netcdf import open_cube, write_dataset
    from millispeckle.fit.common_start import common_start

    expected = record.get("expected") if task.wildcards["estimator"] != SEARCH else None
    common = common_start(fitter, open_cube(expected, "frames") if expected else None)
    write_dataset((common or fitter.start()).to_dataset(), start, task.attrs(*record.values()))
    _ask(task, fitter, start, (), request)


def sum_block(task: Task, request: str, sums: str, **record: str) -> None:
    """Write the `sums` that `request` asks for. They are empty where the block holds no frames."""
    if _is_empty(request):
        return _leave_empty(sums)
    fitter, frames = _fitter(task, record)
    from millispeckle.files.netcdf import open_result, write_dataset

    if not (rows := block_rows(frames, task.settings["blocks"], int(task.wildcards["block"]))):
        return _leave_empty(sums)
    with open_result(request) as asked:
        write_dataset(fitter.sums(_kinds(task)[0].from_dataset(asked), rows).to_dataset(), sums, task.stamp())


def sum_round(
    task: Task,
    sums: Sequence[str],
    start: str,
    total: str,
    request: str,
    history: Sequence[str] = (),
    **record: str,
) -> None:
    """Write `total`, holding one block's sums in memory at a time, and the `request` that follows."""
    if all(map(_is_empty, sums)):
        return _leave_empty(total, request)
    fitter = _fitter(task, record)[0]
    from millispeckle.files.netcdf import write_dataset

    write_dataset(reduce(operator.add, _read_sums(task, sums)).to_dataset(), total, task.stamp())
    _ask(task, fitter, start, [*history, total], request)


def finish_fit(task: Task, start: str, history: Sequence[str], fits: str, **record: str) -> None:
    """Write `fits`, as a batch of one."""
    from millispeckle.pipeline.fit_files import stack_fits, write_fits

    stacked = stack_fits(
        [finished(task, start, history, record)], [int(task.wildcards["realization"])], task.experiment
    )
    write_fits(fits, {task.wildcards["estimator"]: stacked}, task.attrs(start))


def finished(task: Task, start: str, history: Sequence[str], record: dict[str, str]) -> Any:
    """The result, after any further passes that it needs."""
    return _fitter(task, record)[0].fit(_read_start(start), list(_read_sums(task, history)))


def block_rows(frames: int, blocks: int, block: int) -> range:
    """The frames of one of `blocks` nearly equal blocks, cut where the noise's own blocks are."""
    from millispeckle.simulation.noise import BLOCK

    units = -(-frames // BLOCK)
    return range(frames)[units * block // blocks * BLOCK : units * (block + 1) // blocks * BLOCK]


def _ask(task: Task, fitter: Any, start: str, history: Sequence[str], request: str) -> None:
    """The solver's steps are taken once here, and not in each block."""
    from millispeckle.files.netcdf import write_dataset
    from millispeckle.fit.fitter import Request

    asked = fitter.advance(_read_start(start), list(_read_sums(task, history)))
    if isinstance(asked, Request):
        write_dataset(asked.to_dataset(), request, task.stamp())
    else:
        _leave_empty(request)


def _fitter(task: Task, record: dict[str, str]) -> tuple[Any, int]:
    """A `Fitter` or a `SplitSearch`, and the number of frames."""
    with importing():
        from millispeckle.fit.fitter import Fitter
        from millispeckle.pipeline.recordings import open_recording, realization

    number, estimator = int(task.wildcards["realization"]), task.wildcards["estimator"]
    progress.begin(f"{estimator}, realization {number}")
    recording = realization(task, open_recording(task, **record), number, record.get("expected"))
    if estimator == SEARCH:
        from millispeckle.search.split import SplitSearch

        return SplitSearch(task.experiment, recording), len(recording)
    return Fitter(task.experiment, estimator, recording), len(recording)


def _read_start(path: str) -> "Start":
    from millispeckle.files.netcdf import open_result
    from millispeckle.fit.fitter import Start

    with open_result(path) as dataset:
        return Start.from_dataset(dataset)


def _kinds(task: Task) -> tuple[Any, Any]:
    """The types of a request and of its sums."""
    if task.wildcards["estimator"] == SEARCH:
        from millispeckle.search.fitter import Answer, Pass

        return Pass, Answer
    from millispeckle.fit.fitter import Request, Sums

    return Request, Sums


def _read_sums(task: Task, paths: Sequence[str]) -> Iterator[Any]:
    from millispeckle.files.netcdf import open_result

    for path in paths:
        if not _is_empty(path):
            with open_result(path) as dataset:
                yield _kinds(task)[1].from_dataset(dataset)


def _is_empty(path: str) -> bool:
    return not Path(path).stat().st_size


def _leave_empty(*paths: str) -> None:
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b"")
