"""The table of all experiments."""

import csv
from collections.abc import Sequence

from millispeckle.files.atomic import atomic_path
from millispeckle.files.netcdf import open_result
from millispeckle.pipeline.task import Task
from millispeckle.statistics.table import COLUMNS, rows


def tabulate(task: Task, table: str, summaries: Sequence[str] = ()) -> None:
    """Write `table`."""
    with atomic_path(table) as temporary, temporary.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(COLUMNS)
        for name, path in zip(task.settings["names"], summaries, strict=True):
            with open_result(path) as summary:
                writer.writerows(rows({name: summary}))
