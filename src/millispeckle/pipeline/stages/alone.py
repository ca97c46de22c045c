"""The fit and the search of frames that have no sensor's record."""

import xarray as xr

from millispeckle.adi import estimate_alone, scan_alone
from millispeckle.files.netcdf import open_cube
from millispeckle.pipeline.fit_files import stack_fits, write_fits
from millispeckle.pipeline.task import Task


def write_fit(task: Task, observed: str, fits: str) -> None:
    """Write `fits`, as a batch of one."""
    fit = estimate_alone(
        open_cube(observed, "frames"), task.experiment, open_cube(observed, "numbers").read()
    )
    write_fits(fits, {"exact": stack_fits([fit], [0], task.experiment)}, task.attrs(observed))


def search(task: Task, observed: str) -> xr.Dataset:
    """The search of the frames in `observed`."""
    return scan_alone(open_cube(observed, "frames"), task.experiment, open_cube(observed, "numbers").read())
