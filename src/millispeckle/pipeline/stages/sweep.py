"""The points of a sweep, side by side."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path

import xarray as xr

from millispeckle.files.atomic import atomic_path
from millispeckle.files.netcdf import open_result, write_dataset
from millispeckle.pipeline.task import Task
from millispeckle.statistics.sweep import on_grid, point, sweep_table


def sweep(task: Task, points: Sequence[str], dataset: str, table: str) -> None:
    """Write `dataset` and `table`. `points` are the result files of one point after another."""

    def each() -> Iterator[xr.Dataset]:
        for _, paths in groupby(map(Path, points), lambda path: path.parent):
            with ExitStack() as stack:
                yield point({path.stem: stack.enter_context(open_result(path)) for path in paths})

    result = on_grid(list(each()), task.settings["grid"])
    write_dataset(result, dataset, task.attrs(*points))
    with atomic_path(table) as temporary:
        sweep_table(result).to_csv(temporary, index=False)
