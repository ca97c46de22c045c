"""The search of an experiment, or of several together, as NetCDF, CSV and FITS."""

import json
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from millispeckle.config.experiment import Experiment
from millispeckle.errors import FitWarning, warn
from millispeckle.files.atomic import atomic_path
from millispeckle.files.netcdf import open_cube, open_result
from millispeckle.fit.result import variable
from millispeckle.observing.astrometry import orbit_table
from millispeckle.observing.combine import combine as combined
from millispeckle.observing.export import write_search
from millispeckle.observing.results import calibrated
from millispeckle.pipeline.recordings import open_recording
from millispeckle.pipeline.task import Task
from millispeckle.statistics.stacking import join_realizations


def gather_scans(
    task: Task, scans: Sequence[str], scan: str, candidates: str, maps: str, **record: str
) -> None:
    """Write `scan`, `candidates` and `maps`."""
    parts: list[xr.Dataset] = []
    for path in scans:
        with open_result(path) as batch:
            parts.append((batch[["candidates_found"]] if parts else batch).load())
    result = join_realizations(parts).isel(realization=slice(task.experiment.realizations))
    result.attrs |= task.attrs(scans[0])
    for line in str(result["warnings"].values).splitlines():
        warn(line, FitWarning)
    recording, numbers = None, None
    if task.experiment.alone:
        numbers = open_cube(record["observed"], "numbers").read()
    else:
        recording = open_recording(task, **record)
    write_search(
        calibrated(result, task.experiment, recording, numbers), task.experiment, scan, candidates, maps
    )


def combine(task: Task, parts: Sequence[str], scan: str, candidates: str, maps: str) -> None:
    """Write the same three for several experiments together, from the scan.nc of each."""
    searches = {}
    for path in parts:
        with open_result(path) as part:
            searches[Path(path).parent.name] = (
                part.load(),
                Experiment.from_dict(json.loads(part.attrs["experiment"])),
            )
    result = combined(searches)
    result["candidates_found"] = variable("realization", [result.sizes["candidate"]], "number of candidates")
    write_search(result.assign_attrs(task.attrs(*parts)), task.experiment, scan, candidates, maps)


def export_orbit(task: Task, scan: str, table: str) -> None:
    """Write `table`, for orbitize!."""
    with open_result(scan) as result, atomic_path(table) as temporary:
        orbit_table(result).to_csv(temporary, index=False)
