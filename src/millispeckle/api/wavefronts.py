"""Wavefronts for Python users."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from millispeckle.config.experiment import Experiment
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import InputError
from millispeckle.optics.grid import pupil_axis
from millispeckle.wavefronts.ingest import open_wavefronts


def read_wavefronts(
    path: str | Path,
    experiment: Experiment,
    *,
    units: str | None = None,
    wavelength_nm: float | None = None,
    variable: str | int | None = None,
    **source_keys: Any,
) -> xr.DataArray:
    """Read AO residuals from a file, a folder or a glob into memory, on the experiment's pupil.

    The keywords are the keys of an entry under `wavefronts` in a config, and the experiment's `first_frame`
    and `frames` apply. The result is (time, y, x) in radians at the experiment's wavelength, without piston.
    Its coordinate `frame` numbers the frames as the file does, `dead` marks those that hold no wavefront, and
    `timestamp` gives seconds where known.
    """
    if not isinstance(experiment, Experiment):
        raise InputError(f"experiment: got a {type(experiment).__name__}; pass Experiment.from_dict({{...}})")
    keys = {"path": path, "units": units, "wavelength_nm": wavelength_nm, "variable": variable, **source_keys}
    source = WavefrontSource.from_dict(keys)
    wavefronts = open_wavefronts(source, experiment, seed=0)
    needed = np.prod(wavefronts.shape, dtype=float) * wavefronts.dtype.itemsize
    if needed > _memory():
        raise InputError(
            f"{wavefronts.label}: {len(wavefronts):,} frames need {needed / 2**30:.1f} GiB, more than this "
            "machine's memory; lower the experiment's `frames`, or use the workflow, which streams from disk"
        )
    phase, filled = np.empty(wavefronts.shape, wavefronts.dtype), 0
    for block in wavefronts.blocks():
        phase[filled : filled + len(block)] = block
        filled += len(block)
    axis = pupil_axis(experiment.pupil.pixels)
    coords: dict[str, Any] = {
        name: (name, axis, {"units": "D", "long_name": f"pupil {name}"}) for name in "yx"
    }
    coords["dead"] = (
        "time",
        wavefronts.dead,
        {"units": "1", "long_name": "frame without a usable wavefront"},
    )
    coords["frame"] = ("time", np.asarray(wavefronts.rows), {"units": "1", "long_name": "frame in the file"})
    if wavefronts.times is not None:
        coords["timestamp"] = ("time", wavefronts.times, {"units": "s", "long_name": "time of the frame"})
    attrs = {
        "units": "rad",
        "long_name": "AO residual",
        "wavelength_nm": experiment.wavelength_nm,
        "orientation": source.model_dump_json(
            include={"sign", "transpose", "flip_x", "flip_y", "rotation_deg"}
        ),
        "notes": "\n".join(wavefronts.notes),
    }
    attrs |= {"timestamp_marks": wavefronts.marks} if wavefronts.marks else {}
    return xr.DataArray(phase, coords, ("time", "y", "x"), "phase", attrs)


def _memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # not every system says
        return np.inf
