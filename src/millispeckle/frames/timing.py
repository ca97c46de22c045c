"""From the config's lag and timestamps to a matching of frames, with what a user should know of it."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.errors import InputError
from millispeckle.files import StoredArray, read_times
from millispeckle.frames.detector import settings_of
from millispeckle.frames.matching import Matching, SensorClock, match

_LONGEST_EXPOSURE = 1000  # sensor frames, as for camera.exposure_frames


def camera_times(experiment: Experiment, frames: StoredArray) -> Array | None:
    """Each frame's timestamp in seconds, where the config names any."""
    settings = settings_of(experiment)
    if (stamps := settings.timestamps) is None:
        return None
    key, path = "observed.timestamps", stamps.path or settings.path
    times = read_times(path, stamps.variable, key, stamps.units)
    if len(times) != len(frames):
        raise InputError(
            f"{key}: {path} holds {len(times):,} times for {len(frames):,} frames; give one for each frame"
        )
    _check_rising(times, f"{key}: {path}")
    return times


def _check_rising(times: Array, where: str) -> None:
    stalls = np.flatnonzero(np.diff(times) <= 0)
    if len(stalls):
        raise InputError(
            f"{where}: time {stalls[0] + 1} (counting from 0) is no later than the one before; sort the "
            "frames by time, and store the times in double precision"
        )


def match_frames(
    experiment: Experiment, numbers: Array, times: Array | None, dead: Array, sensor_times: Array | None
) -> tuple[Matching, list[str]]:
    """Match camera frames to the sensor frames from `first_frame` on, of which `dead` has one value each."""
    settings, notes = settings_of(experiment), []
    length: float = experiment.camera.exposure_frames
    if settings.timestamps and times is not None:
        stamps, clock = settings.timestamps, _clock(sensor_times)
        length = stamps.exposure_s / clock.period if stamps.exposure_s else length
        starts = clock.starts(times, length, stamps.marks, stamps.sensor_marks or stamps.marks)
        slots = clock.slots
        notes += _check_exposure(starts, length, stamps.exposure_s is not None)
        hint = (
            f"the camera's times run from {times[0]:.4f} to {times[-1]:.4f} s and the sensor's from "
            f"{clock.times[0]:.4f} to {clock.times[-1]:.4f} s; put both on one clock, and check their units"
        )
    else:
        starts = numbers * length - float(experiment.first_frame)
        slots = np.arange(len(dead))
        first = numbers[0] * length + settings.lag_frames
        hint = (
            f"the exposures run from sensor frame {first:g} to {first + len(numbers) * length:g}, and the "
            f"wavefronts from {experiment.first_frame} to {experiment.first_frame + len(dead)}; "
            "check `observed.lag_frames`, `first_frame` and `camera.exposure_frames`"
        )
    matching = match(numbers, starts + settings.lag_frames, length, slots, dead)
    if not len(matching.numbers):
        if matching.dead:
            hint = "each holds a dead sensor frame; choose other frames with `first_frame`"
        raise InputError(f"observed: no camera frame has wavefronts to go with it: {hint}")
    if times is None and len(numbers) * length <= 0.6 * len(dead):
        notes.append(
            f"observed: {len(numbers):,} camera frames span only {len(numbers) * length:,.0f} of "
            f"{len(dead):,} sensor frames; if each exposure lasts longer, set `camera.exposure_frames`"
        )
    return matching, notes + _dropped(matching, len(numbers))


def _clock(sensor_times: Array | None) -> SensorClock:
    if sensor_times is None or len(sensor_times) < 2:
        raise InputError(
            "observed.timestamps: the wavefronts have no times to match them to; give the wavefronts "
            "`timestamps` or `frame_rate_hz`, or match by `observed.lag_frames` alone"
        )
    _check_rising(sensor_times, "the wavefronts' timestamps")
    return SensorClock.from_times(sensor_times)


def _check_exposure(starts: Array, length: float, given: bool) -> list[str]:
    key = "observed.timestamps.exposure_s"
    if length > _LONGEST_EXPOSURE:
        raise InputError(
            f"{key} spans {length:,.0f} sensor frames, over the limit of {_LONGEST_EXPOSURE}; "
            "check that it is in seconds"
        )
    spacing = float(np.median(np.diff(starts))) if len(starts) > 1 else length
    if length > 1.1 * spacing or (spacing > 1.5 * length and not given):
        return [
            f"observed: frames start {spacing:.3g} sensor frames apart, but each is taken to last "
            f"{length:.3g}; set `{key}` to the exposure time"
        ]
    return []


def _dropped(matching: Matching, total: int) -> list[str]:
    causes = {
        "lie outside the sensor frames in use": matching.unmatched,
        "hold a dead sensor frame": matching.dead,
    }
    return [
        f"observed: {count:,} of {total:,} camera frames {cause}, and are dropped"
        for cause, count in causes.items()
        if count
    ]
