"""Small files of camera frames, taken through the route that the workflow takes."""

import warnings

import numpy as np
import xarray as xr

from millispeckle.config.experiment import Experiment
from millispeckle.frames import load_recording, write_observed

PHOTONS = np.random.default_rng(0).poisson(50, (40, 8, 10)).astype(float)


def configure(folder, observed=(), **keys):
    return Experiment.from_dict({"observed": {"path": "frames.fits", **dict(observed)}, **keys}, folder)


def calibrate(folder, observed=(), sensor_frames=40, dead=(), times=None, **keys):
    """The recording, and the notes that came with it."""
    sensor = {
        "phase": (("time", "y", "x"), np.zeros((sensor_frames, 4, 4), np.float32)),
        "dead": ("time", np.isin(np.arange(sensor_frames), dead)),
        **({} if times is None else {"timestamp": ("time", times)}),
    }
    xr.Dataset(sensor).to_netcdf(folder / "sensor.nc")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        write_observed(configure(folder, observed, **keys), folder / "sensor.nc", folder / "out.nc")
    with xr.open_dataset(folder / "out.nc") as stored:
        notes = stored.attrs["notes"]
    assert notes.splitlines() == [str(item.message) for item in caught]
    return load_recording(folder / "out.nc", folder / "sensor.nc"), notes
