"""Observed frames for Python users."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from millispeckle.alignment import check
from millispeckle.api.inputs import as_cube, check_experiment_type, frames_cube, instrument_of, phase_cube
from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.files import PhaseValues
from millispeckle.config.observed import Observed
from millispeckle.errors import InputError, warn
from millispeckle.frames.calibration import CalibratedFrames
from millispeckle.frames.detector import resolve_camera, window
from millispeckle.frames.maps import blocks
from millispeckle.frames.timing import camera_times, match_frames
from millispeckle.instrument.parts import Instrument
from millispeckle.recording import Recording
from millispeckle.wavefronts.angles import warn_of_angles

_MOST_VALUES = 2**31


def read_frames(path: str | Path, experiment: Experiment, **keys: Any) -> xr.DataArray:
    """Read camera frames into memory as photons, (time, [channel,] y, x), with NaN at unusable values.

    The keywords are the keys of `observed` in a config, on top of any that the experiment has. The result
    remembers the lag, the timestamps and the star's position, which `estimate` and `scan` then honour.
    Its coordinates `frame`, `y` and `x` count the file's frames, rows and columns.
    """
    check_experiment_type(experiment)
    known = experiment.observed.model_dump(exclude_unset=True) if experiment.observed else {}
    settings = Observed.from_dict({**known, "path": path, **keys}, where="observed")
    experiment = resolve_camera(experiment.replace(observed=settings))
    source = CalibratedFrames(experiment)
    if np.prod(source.shape, dtype=float) > _MOST_VALUES:
        raise InputError(
            f"{source.raw.label} has shape {source.shape}, too much to hold in memory; set camera.star and "
            "camera.pixels to read a window, or use the workflow, which streams from disk"
        )
    photons = np.empty(source.shape, np.float32)
    for run in blocks(source.raw, len(photons)):
        photons[run] = source[run]
    times = camera_times(experiment, source.raw, source.notes)
    notes = source.review()
    for note in notes:
        warn(note)
    rows, columns = window(experiment)
    coords: dict[str, Any] = {
        "frame": ("time", np.arange(len(photons)), {"units": "1", "long_name": "camera frame"}),
        "y": ("y", np.r_[rows], {"units": "pixel", "long_name": "detector row"}),
        "x": ("x", np.r_[columns], {"units": "pixel", "long_name": "detector column"}),
    }
    if times is not None:
        coords["timestamp"] = ("time", times, {"units": "s", "long_name": "time of the frame"})
    star = experiment.camera.star
    assert star is not None
    attrs = {
        "units": experiment.flux_unit.removesuffix("/frame"),
        "long_name": "calibrated frames",
        "observed": settings.model_dump_json(),
        "frames_in_file": len(photons),
        "star_x": star.x + columns.start,
        "star_y": star.y + rows.start,
        "notes": "\n".join(notes),
    }
    dims = ("time", *(("channel",) if experiment.channels else ()), "y", "x")
    if settings.flat:
        flat = np.broadcast_to(source.flat, source.shape[1:])
        coords["flat"] = (dims[1:], flat, {"units": "1", "long_name": "pixels' responses"})
    return xr.DataArray(photons, coords, dims, "frames", attrs)


def check_has_record(phase: Any, experiment: Experiment) -> None:
    """Refuse frames without a sensor's record where it is needed."""
    if phase is None:
        raise InputError("phase: got None; pass the sensor's record. Only estimate and scan can do without")
    if experiment.alone:
        raise InputError("psf: only estimate and scan set contrasts against it; remove it, and set star_flux")


def alone(frames: Any, experiment: Experiment) -> tuple[Any, Experiment, Array | None]:
    """Frames with no sensor's record, their experiment, and any numbers that `read_frames` gave them."""
    check_experiment_type(experiment)
    numbers = None
    if "observed" in getattr(frames, "attrs", {}):
        experiment, numbers = _adopt(frames, experiment), _coordinate(frames, "frame")
    elif "pixels" not in experiment.camera.model_fields_set and len(getattr(frames, "shape", ())) == 3:
        sizes = getattr(frames, "sizes", {})
        pixels = {"y": sizes.get("y", frames.shape[1]), "x": sizes.get("x", frames.shape[2])}
        experiment = experiment.replace(camera=experiment.camera.replace(pixels=pixels))
    cube = as_cube(frames, "frames", experiment.frame_shape, "set camera.pixels to match")
    warn_of_angles(experiment, frames, len(cube))
    return cube, experiment, numbers


def pair(frames: Any, phase: Any, instrument: Instrument) -> tuple[Recording, Instrument]:
    """Match frames to wavefronts, and give the experiment the window and star of frames from `read_frames`.

    Plain arrays will do too. They go by the experiment's own camera and `observed.lag_frames`.
    """
    experiment, first = instrument.experiment, 0
    check_has_record(phase, experiment)
    if "observed" in getattr(frames, "attrs", {}):
        experiment = _adopt(frames, experiment)
        first = _first(phase, "frame", "phase", experiment.first_frame)
    numbers, times = _coordinate(frames, "frame"), _coordinate(frames, "timestamp")
    if "observed" not in getattr(frames, "attrs", {}) and not (
        experiment.observed and experiment.observed.timestamps
    ):
        times = None  # only `read_frames` knows what a stamp marks
    dead, sensor_times = _coordinate(phase, "dead"), _coordinate(phase, "timestamp")
    marks = getattr(phase, "attrs", {}).get("timestamp_marks")
    flat = _coordinate(frames, "flat")
    flat = flat if flat is None else frames["flat"].transpose(..., "y", "x").values
    phase, frames = phase_cube(phase, instrument), np.asarray(frames_cube(frames, experiment))
    numbers = np.arange(len(frames)) if numbers is None else numbers
    dead = np.zeros(phase.shape[0], bool) if dead is None else dead
    timing = experiment.replace(first_frame=first, observed=experiment.observed or Observed(path="."))
    matching, notes = match_frames(timing, numbers, times, dead, sensor_times, marks)
    for note in notes:
        warn(note)
    if len(matching.numbers) < len(frames):
        frames = frames[np.searchsorted(numbers, matching.numbers)]
    recording = Recording(
        phase, frames, matching.index, matching.weight, matching.numbers, clock=matching.clock, flat=flat
    )
    return recording, instrument.varied(experiment)


def check_alignment(frames: Any, phase: Any, experiment: Experiment) -> xr.Dataset:
    """Find the lag, sign and orientation of `phase` that best explain `frames`.

    In the result, `aligned` says whether those in force are the best, `verdict` says so in words, and
    `config_lines` holds the keys to change: `lag_frames` for `read_frames`, the others for `read_wavefronts`.
    """
    in_force = PhaseValues.from_dict(json.loads(getattr(phase, "attrs", {}).get("orientation", "{}")))
    instrument = instrument_of(experiment)
    return check.check_alignment(
        *pair(frames, phase, instrument.varied(instrument.experiment.replace(psf=None))), in_force
    )


def _adopt(frames: xr.DataArray, experiment: Experiment) -> Experiment:
    numbers = _coordinate(frames, "frame")
    if frames.dims[0] != "time" or numbers is None or (np.diff(numbers) <= 0).any():
        raise InputError("frames: they are no longer in the order of time; pass them as read, or a slice")
    star = {axis: frames.attrs[f"star_{axis}"] - _first(frames, axis, "frames", 0) for axis in "xy"}
    camera = experiment.camera.replace(pixels={axis: frames.sizes[axis] for axis in "xy"}, star=star)
    observed = json.loads(frames.attrs["observed"])
    corner = {axis: _first(frames, axis, "frames", 0) for axis in "xy"}
    corner["from_star"] = observed["corner"] is None or observed["corner"].get("from_star", False)
    return experiment.replace(camera=camera, observed=observed | {"corner": corner})


def _coordinate(array: Any, name: str) -> Any:
    return array.coords[name].values if name in getattr(array, "coords", ()) else None


def _first(array: Any, name: str, argument: str, default: int) -> int:
    """Where a run of consecutive numbers starts, so that a slice keeps its place."""
    numbers = _coordinate(array, name)
    if numbers is None or not numbers.size:
        return default
    if numbers.ndim != 1 or (np.diff(numbers) != 1).any():
        raise InputError(f"{argument}: its coordinate `{name}` skips or runs backwards; pass one whole run")
    return int(numbers[0])
