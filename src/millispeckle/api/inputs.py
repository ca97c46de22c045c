"""Checking the arrays that users hand in."""

from typing import Any

import numpy as np
import xarray as xr

from millispeckle.arrays import Array, Cube
from millispeckle.config.experiment import Experiment
from millispeckle.errors import InputError
from millispeckle.instrument.parts import Instrument
from millispeckle.recording import Computed

_RADIANS = ("", "rad", "radian", "radians")


def check_experiment_type(experiment: Any) -> None:
    """A dict is the usual slip."""
    if not isinstance(experiment, Experiment):
        raise InputError(f"experiment: got a {type(experiment).__name__}; pass Experiment.from_dict({{...}})")


def instrument_of(experiment: Any) -> Instrument:
    """For what a user hands in as an experiment."""
    check_experiment_type(experiment)
    return Instrument(experiment)


def as_cube(values: Any, name: str, shape: tuple[int, ...], remedy: str, kinds: str = "fiu") -> Any:
    """An array of frames of the given shape, not copied or loaded. A DataArray's axes go by their names."""
    if isinstance(values, xr.DataArray):
        order = [dim for dim in ("time", "channel", "y", "x") if dim in values.dims]
        values = (values.transpose(*order) if len(order) == values.ndim else values).variable
    elif isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.result_type(values, np.float32)), np.nan)
    else:
        values = np.asarray(values)
    if values.dtype.kind not in kinds:
        raise InputError(f"{name}: got values of type {values.dtype}; pass an array of real numbers")
    if values.shape[1:] != shape:
        wanted = ", ".join(map(str, ("time", *shape)))
        raise InputError(f"{name}: got shape {values.shape}, not ({wanted}); {remedy}")
    if not values.shape[0]:
        raise InputError(f"{name}: there are no frames; pass at least one")
    return values


def phase_cube(phase: Any, instrument: Instrument) -> Cube:
    """The phase, checked as it is read. What lies outside the pupil does not matter."""
    units = str(getattr(phase, "attrs", {}).get("units", ""))
    if units.strip().lower() not in _RADIANS:
        raise InputError(
            f"phase: its unit is '{units}', not radians; convert it, or load it with read_wavefronts"
        )
    pixels = instrument.experiment.pupil.pixels
    remedy = "load it with read_wavefronts, which resamples it, or set pupil.pixels"
    values = as_cube(phase, "phase", (pixels, pixels), remedy, "fiuc")
    lit = instrument.pupil != 0

    def frames(start: int, stop: int) -> Array:
        block = np.asarray(values[start:stop])
        if np.isfinite(block).all():
            return block
        broken = np.flatnonzero(~np.isfinite(block[:, lit]).all(axis=1))
        if len(broken):
            raise InputError(
                f"phase: frame {start + broken[0]} has NaN or infinity inside the pupil; "
                "drop it, or load the wavefronts with read_wavefronts, which fills holes"
            )
        return np.where(lit, block, 0)

    return Computed(values.shape, frames)


def frames_cube(frames: Any, experiment: Experiment, name: str = "frames") -> Any:
    """Camera frames, (time, [channel,] y, x)."""
    return as_cube(frames, name, experiment.frame_shape, "set camera.pixels and channels to match")
