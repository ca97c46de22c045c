"""Calibrated frames on disk, beside the sensor frames that each belongs to."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.clock import Clock
from millispeckle.config.experiment import Experiment
from millispeckle.errors import warn
from millispeckle.files.netcdf import CubeWriter, open_cube, open_plainly
from millispeckle.frames.calibration import CalibratedFrames
from millispeckle.frames.detector import frames_in_use, resolve_camera
from millispeckle.frames.maps import blocks as runs_of
from millispeckle.frames.matching import Matching
from millispeckle.frames.timing import match_file
from millispeckle.progress import counted
from millispeckle.recording import Recording, take
from millispeckle.wavefronts.store import open_phase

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


def _matched(experiment: Experiment, wavefronts: str | Path) -> tuple[CalibratedFrames, Matching, list[str]]:
    frames = CalibratedFrames(experiment)
    with open_plainly(wavefronts) as sensor:
        sensor.set_auto_mask(False)
        dead = sensor["dead"][:].astype(bool)
        sensor_times = sensor["timestamp"][:] if "timestamp" in sensor.variables else None
        marks = getattr(sensor, "timestamp_marks", None)
    return frames, *match_file(experiment, frames.raw, frames.notes, dead, sensor_times, marks)


def _dims(frames: CalibratedFrames) -> tuple[str, ...]:
    return ("time", *("channel", "camera_y", "camera_x")[1 - len(frames.shape) :])


def _writer(frames: CalibratedFrames, path: str | Path, count: int, **more: Any) -> CubeWriter:
    dims, shape = _dims(frames), (count, *frames.shape[1:])
    return CubeWriter(path, "frames", dims, shape, units="photons", long_name="calibrated frames", **more)


def _calibrate(frames: CalibratedFrames, numbers: Array, writer: CubeWriter) -> None:
    runs = (numbers[run] for run in runs_of(frames.raw, len(numbers)))
    for run in counted(runs, len(numbers), "calibrating"):
        writer.append(take(frames, run))


def write_matched(
    experiment: Experiment, wavefronts: str | Path, path: str | Path, attrs: Mapping[str, Any] | None = None
) -> None:
    """The numbers of the camera frames that match the ingested `wavefronts`, for blocks to share out."""
    numbers = _matched(resolve_camera(experiment), wavefronts)[1].numbers
    dims, meaning = _MATCHING["numbers"]
    with CubeWriter(
        path, "numbers", dims, numbers.shape, numbers.dtype, units="1", long_name=meaning, attrs=attrs
    ) as writer:
        writer.append(numbers)


def write_observed_block(
    experiment: Experiment,
    matched: str | Path,
    path: str | Path,
    part: range,
    whole: int,
    attrs: Mapping[str, Any] | None = None,
) -> None:
    """Calibrate a block of time, for `write_observed` to refer to.

    Blocks are planned before it is known how many frames match, so this is the share `part` of `whole`.
    """
    frames, every = CalibratedFrames(resolve_camera(experiment)), open_cube(matched, "numbers")
    numbers = every[len(every) * part.start // whole : len(every) * part.stop // whole]
    with _writer(frames, path, len(numbers), attrs=attrs) as writer:
        _calibrate(frames, numbers, writer)
        writer.attrs["tally"] = frames.tally


def write_observed(
    experiment: Experiment,
    wavefronts: str | Path,
    path: str | Path,
    attrs: Mapping[str, Any] | None = None,
    blocks: Sequence[str | Path] = (),
) -> None:
    """Calibrate the frames that match the ingested `wavefronts`, and stream them to a NetCDF file.

    Where `blocks` hold them already, in order, the file only refers to those.
    """
    frames, matching, notes = _matched(resolve_camera(experiment), wavefronts)
    with _writer(frames, path, len(matching.numbers), attrs=attrs, blocks=blocks) as writer:
        for block in blocks:
            with open_plainly(block) as file:
                frames.tally.update(json.loads(file.tally))
        if not blocks:
            _calibrate(frames, matching.numbers, writer)
        for name, (axes, meaning) in _MATCHING.items():
            writer.add(name, axes, getattr(matching, name), units="1", long_name=meaning)
        for name, (axes, meaning) in _CLOCK.items():
            writer.add(f"clock_{name}", axes, getattr(matching.clock, name), units="1", long_name=meaning)
        if frames.settings.flat:
            flat = np.broadcast_to(frames.flat, frames.shape[1:])
            writer.add("flat", _dims(frames)[1:], flat, units="1", long_name="pixels' responses")
        notes = frames.review() + notes
        writer.attrs.update(
            notes="\n".join(notes),
            unmatched=matching.unmatched,
            on_dead_frames=matching.dead,
            exposure_slots=matching.clock.length,
        )
    for note in notes:
        warn(note)


def write_alone(experiment: Experiment, path: str | Path, attrs: Mapping[str, Any] | None = None) -> None:
    """As `write_observed`, for frames that have no sensor's record."""
    frames = CalibratedFrames(resolve_camera(experiment))
    numbers, (dims, meaning) = np.array(frames_in_use(experiment)), _MATCHING["numbers"]
    with _writer(frames, path, len(numbers), attrs=attrs) as writer:
        _calibrate(frames, numbers, writer)
        writer.add("numbers", dims, numbers, units="1", long_name=meaning)
        notes = frames.review()
        writer.attrs["notes"] = "\n".join(notes)
    for note in notes:
        warn(note)


def load_recording(observed: str | Path, wavefronts: str | Path) -> Recording:
    """The files of `write_observed` and of the ingestion, as one lazy recording."""
    matching = {name: open_cube(observed, name).read() for name in _MATCHING}
    frames = open_cube(observed, "frames")
    starts, slots, dead = (open_cube(observed, f"clock_{name}").read() for name in _CLOCK)
    with open_plainly(observed) as file:
        clock = Clock(starts, float(file.exposure_slots), slots, dead.astype(bool))
        flat = np.ma.filled(file["flat"][:], np.nan) if "flat" in file.variables else None
    return Recording(open_phase(wavefronts), frames, **matching, clock=clock, flat=flat)
