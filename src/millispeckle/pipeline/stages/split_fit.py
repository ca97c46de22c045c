"""One fit of a long sequence over many jobs, each of which sums over a block of time.

Simulated frames are drawn as they are read, so no realization is ever on disk.
"""

import operator
from collections.abc import Sequence
from functools import reduce

import xarray as xr

from millispeckle import progress
from millispeckle.files.netcdf import open_result, write_dataset
from millispeckle.fit.fitter import Fitter, Start, Sums
from millispeckle.pipeline.fit_files import stack_fits, write_fits
from millispeckle.pipeline.recordings import open_recording, realization
from millispeckle.pipeline.task import Task
from millispeckle.simulation.noise import BLOCK


def start_fit(task: Task, start: str, **record: str) -> None:
    """Write `start`."""
    write_dataset(_fitter(task, record)[0].start().to_dataset(), start, task.attrs(*record.values()))


def sum_block(task: Task, start: str, sums: str, history: Sequence[str] = (), **record: str) -> None:
    """Write `sums`. They are empty where the fit is finished, or the block holds no frames."""
    result, earlier = xr.Dataset(), _read_sums(history)
    if len(earlier) == len(history):
        fitter, frames = _fitter(task, record)
        rows = block_rows(frames, task.settings["blocks"], int(task.wildcards["block"]))
        request = fitter.advance(Start.from_dataset(_load(start)), earlier)
        if rows and not isinstance(request, xr.Dataset):
            result = fitter.sums(request, rows).to_dataset()
    write_dataset(result, sums, task.attrs(start))


def sum_round(task: Task, sums: Sequence[str], total: str) -> None:
    """Write `total`, holding one block's sums in memory at a time."""
    parts = (part for path in sums for part in _read_sums([path]))
    first = next(parts, None)
    result = xr.Dataset() if first is None else reduce(operator.add, parts, first).to_dataset()
    write_dataset(result, total, task.attrs(sums[0]))


def finish_fit(task: Task, start: str, history: Sequence[str], fits: str, **record: str) -> None:
    """Write `fits`, as a batch of one."""
    fit = _fitter(task, record)[0].fit(Start.from_dataset(_load(start)), _read_sums(history))
    stacked = stack_fits([fit], [int(task.wildcards["realization"])], task.experiment)
    write_fits(fits, {task.wildcards["estimator"]: stacked}, task.attrs(start))


def block_rows(frames: int, blocks: int, block: int) -> range:
    """The frames of one of `blocks` nearly equal blocks, cut where the noise's own blocks are."""
    units = -(-frames // BLOCK)
    return range(frames)[units * block // blocks * BLOCK : units * (block + 1) // blocks * BLOCK]


def _fitter(task: Task, record: dict[str, str]) -> tuple[Fitter, int]:
    number, estimator = int(task.wildcards["realization"]), task.wildcards["estimator"]
    progress.begin(f"{estimator}, realization {number}")
    recording = realization(task, open_recording(task, **record), number, record.get("expected"))
    return Fitter(task.experiment, estimator, recording), len(recording)


def _load(path: str) -> xr.Dataset:
    with open_result(path) as dataset:
        return dataset.load()


def _read_sums(paths: Sequence[str]) -> list[Sums]:
    return [Sums.from_dataset(dataset) for dataset in map(_load, paths) if dataset.data_vars]
