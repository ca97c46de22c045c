"""The search of a batch of realizations."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import xarray as xr

from millispeckle import progress
from millispeckle.files.netcdf import write_dataset
from millispeckle.fit.result import variable
from millispeckle.pipeline.fit_files import stack_fits, write_fits
from millispeckle.pipeline.recordings import open_recording, realization
from millispeckle.pipeline.stages.split_fit import SEARCH, finished
from millispeckle.pipeline.task import Task
from millispeckle.search import scan_recording
from millispeckle.search.result import LAST_FIT


def scan(
    task: Task, scans: str, fits: str, start: str | None = None, history: Sequence[str] = (), **record: str
) -> None:
    """Write `scans`: the first realization's result, and the number of candidates in each; and its `fits`.

    A long sequence has one realization, and goes on from the `start` and the `history` of its blocks.
    """
    recording = open_recording(task, **record) if "wavefronts" in record else None
    first, found = xr.Dataset(), list[int]()
    for number in task.realizations:
        progress.begin(f"realization {number}")
        if recording is None:
            from millispeckle.pipeline.stages.alone import search

            result = search(task, record["observed"])
        elif start:
            own = replace(task, wildcards={"estimator": SEARCH, "realization": str(number)})
            result = finished(own, start, history, record)
        else:
            result = scan_recording(
                realization(task, recording, number, record.get("expected")), task.experiment
            )
        first = first if found else result
        found.append(result.sizes["candidate"])
    first["candidates_found"] = ("realization", found, {"units": "1", "long_name": "number of candidates"})
    numbers = ("realization", list(task.realizations), {"units": "1", "long_name": "noise realization"})
    write_dataset(first.assign_coords(realization=numbers), scans, task.attrs(*record.values()))
    _write_last_fit(task, first.encoding.get(LAST_FIT), fits, record)


def _write_last_fit(task: Task, fit: xr.Dataset | None, fits: str, record: dict[str, str]) -> None:
    """As a batch of one by `exact`. A simulation has fits of its own, and leaves the file empty."""
    if fit is None or not task.experiment.observed:
        Path(fits).write_bytes(b"")
        return
    fit = fit.assign(from_search=variable((), True, "whether this is the search's last fit"))
    write_fits(fits, {"exact": stack_fits([fit], [0], task.experiment)}, task.attrs(*record.values()))
