"""Calibrated frames on disk, beside the sensor frames that each belongs to."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.clock import Clock
from millispeckle.config.experiment import Experiment
from millispeckle.errors import warn
from millispeckle.frames.calibration import CalibratedFrames
from millispeckle.frames.detector import resolve_camera
from millispeckle.frames.maps import blocks
from millispeckle.frames.timing import camera_times, match_frames
from millispeckle.progress import counted
from millispeckle.recording import Recording, take

_MATCHING = {
    "numbers": (("time",), "number of the frame in the camera's own sequence"),
    "index": (("time", "within"), "sensor frames within the exposure"),
    "weight": (("time", "within"), "share of the exposure"),
}

_CLOCK = {
    "starts": (("time",), "slot of the sensor's clock at which the exposure starts"),
    "slots": (("sensor_time",), "slot of the sensor frame"),
    "dead": (("sensor_time",), "sensor frame without a usable wavefront"),
}


def write_observed(
    experiment: Experiment, wavefronts: str | Path, path: str | Path, attrs: Mapping[str, Any] | None = None
) -> None:
    """Calibrate the frames that match the ingested `wavefronts`, and stream them to a NetCDF file."""
    from millispeckle.files.netcdf import CubeWriter, open_result

    experiment = resolve_camera(experiment)
    frames = CalibratedFrames(experiment)
    with open_result(wavefronts) as sensor:
        dead = sensor["dead"].values.astype(bool)
        sensor_times = sensor["timestamp"].values if "timestamp" in sensor else None
        marks = sensor.attrs.get("timestamp_marks")
    times = camera_times(experiment, frames.raw, frames.notes)
    matching, notes = match_frames(experiment, np.arange(frames.shape[0]), times, dead, sensor_times, marks)
    dims = ("time", *(("channel",) if experiment.channels else ()), "camera_y", "camera_x")
    shape = (len(matching.numbers), *frames.shape[1:])
    with CubeWriter(
        path, "frames", dims, shape, units="photons", long_name="calibrated frames", attrs=attrs
    ) as writer:
        runs = (matching.numbers[run] for run in blocks(frames.raw, shape[0]))
        for numbers in counted(runs, shape[0], "calibrating"):
            writer.append(take(frames, numbers))
        for name, (axes, meaning) in _MATCHING.items():
            writer.add(name, axes, getattr(matching, name), units="1", long_name=meaning)
        for name, (axes, meaning) in _CLOCK.items():
            writer.add(f"clock_{name}", axes, getattr(matching.clock, name), units="1", long_name=meaning)
        notes = frames.review() + notes
        writer.attrs.update(
            notes="\n".join(notes),
            unmatched=matching.unmatched,
            on_dead_frames=matching.dead,
            exposure_slots=matching.clock.length,
        )
    for note in notes:
        warn(note)


def load_recording(observed: str | Path, wavefronts: str | Path) -> Recording:
    """The files of `write_observed` and of the ingestion, as one lazy recording."""
    from millispeckle.files.netcdf import open_cube, open_result

    matching = {name: open_cube(observed, name).read() for name in _MATCHING}
    frames = open_cube(observed, "frames")
    starts, slots, dead = (open_cube(observed, f"clock_{name}").read() for name in _CLOCK)
    with open_result(observed) as file:
        clock = Clock(starts, float(file.attrs["exposure_slots"]), slots, dead.astype(bool))
    return Recording(open_cube(wavefronts, "phase"), frames, **matching, clock=clock)
