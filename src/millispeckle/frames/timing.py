"""From the config's lag and timestamps to a matching of frames, with what a user should know of it."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.clock import SLIVER
from millispeckle.config.experiment import Experiment
from millispeckle.config.observed import FrameTimes
from millispeckle.errors import InputError
from millispeckle.files import StoredArray
from millispeckle.files.clocks import Stamps
from millispeckle.files.steady import steady
from millispeckle.files.times import Source, logged_times, times_of
from millispeckle.frames.detector import settings_of
from millispeckle.frames.matching import Matching, SensorClock, match

_LONGEST_EXPOSURE = 1000  # sensor frames, as for camera.exposure_frames
_LATENCY = 10  # sensor frames; a larger lag was hardly meant as a correction to timestamps
_A_DATE = 1e8  # seconds; an earlier time counts from the start of a run


def camera_times(experiment: Experiment, frames: StoredArray, notes: list[str]) -> Array | None:
    """Each frame's timestamp in seconds, where the config names any or the camera's logger writes them."""
    settings, key = settings_of(experiment), "observed.timestamps"
    stamps: Stamps | None
    if settings.timestamps:
        stamps = times_of(frames, Source.of(settings.timestamps), key)
        if not (settings.timestamps.marks or stamps.marks):
            raise InputError(f"{key}.marks: this key is required; add it, as start, middle or end")
    elif not settings.own_times or (stamps := logged_times(frames, "observed")) is None:
        return None
    notes += stamps.notes
    return stamps.seconds


def match_file(
    experiment: Experiment,
    frames: StoredArray,
    notes: list[str],
    dead: Array,
    sensor_times: Array | None,
    sensor_marks: str | None,
) -> tuple[Matching, list[str]]:
    """`match_frames` for all the frames of a file. `notes` gains those on its times."""
    times = camera_times(experiment, frames, notes)
    return match_frames(experiment, np.arange(len(frames)), times, dead, sensor_times, sensor_marks)


def match_frames(
    experiment: Experiment,
    numbers: Array,
    times: Array | None,
    dead: Array,
    sensor_times: Array | None,
    sensor_marks: str | None = None,
) -> tuple[Matching, list[str]]:
    """Match camera frames to the sensor frames from `first_frame` on, of which `dead` has one value each."""
    settings = settings_of(experiment)
    notes: list[str] = []
    length: float = experiment.camera.exposure_frames
    if times is not None and not settings.timestamps:
        times = _own_times(experiment, times, sensor_times, bool(sensor_marks), notes)
    if times is not None:
        stamps, clock = settings.timestamps or FrameTimes(), _clock(sensor_times, notes)
        times = _steadied(times, "camera", notes)
        numbers, times = numbers[np.isfinite(times)], times[np.isfinite(times)]
        spacing = float(np.median(np.diff(times))) / clock.period if len(times) > 1 else length
        if stamps.exposure_s:
            length = stamps.exposure_s / clock.period
        elif length == 1 and (spacing < 1 - SLIVER or (spacing > 1 + SLIVER and not stamps.marks)):
            length = spacing  # no exposure outlasts its frame, and a logger's camera runs free
        marks = stamps.marks or "end"
        starts = clock.starts(times, length, marks, stamps.sensor_marks or sensor_marks or marks)
        slots = clock.slots
        notes += _check_exposure(spacing, length, stamps.exposure_s is not None)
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
    spare = len(dead) - len(numbers) * length - abs(settings.lag_frames)
    if times is None and spare >= length:
        notes.append(
            f"observed: {len(numbers):,} camera frames span only {len(numbers) * length:,.0f} of "
            f"{len(dead):,} sensor frames; if each exposure lasts longer, set `camera.exposure_frames`, and "
            "if the camera dropped frames, match by `observed.timestamps`"
        )
    return matching, notes + _dropped(matching, len(numbers))


def _own_times(
    experiment: Experiment, times: Array, sensor_times: Array | None, logged: bool, notes: list[str]
) -> Array | None:
    """A logger's times serve where the sensor has dates too, or where one simulator has `logged` both."""
    settings = settings_of(experiment)
    dated = [np.nanmax(one) > _A_DATE for one in (times, sensor_times) if one is not None]
    if dated != [True, True] and not (logged and dated == [False, False]):
        notes.append(
            "observed: the frames have times, but the wavefronts have none on that clock, so they are "
            "matched by "
            "`observed.lag_frames`; give the wavefronts `timestamps`, or set `observed.own_times: false`"
        )
        return None
    if abs(settings.lag_frames) > _LATENCY:
        notes.append(
            f"observed: the frames are matched by their own times, and `observed.lag_frames` shifts those by "
            f"{settings.lag_frames:g}; to match by the lag alone, set `observed.own_times: false`"
        )
    return times


def _steadied(times: Array, device: str, notes: list[str]) -> Array:
    """Jitter is not overlap: the frames were taken by a steady clock, and only stamped by a busy computer."""
    ticks = steady(times)
    known = np.isfinite(ticks) & np.isfinite(times)
    if not known.any():
        raise InputError(
            f"observed.timestamps: the {device}'s times are all missing; give one for each frame"
        )
    jitter = 1.48 * np.median(np.abs(ticks - times)[known])
    if known.sum() > 1 and jitter > SLIVER * np.median(np.diff(ticks[known])):
        notes.append(
            f"observed: the {device}'s stamps jitter by {1e6 * jitter:.2g} µs, so its steady clock is used"
        )
    return ticks


def _clock(sensor_times: Array | None, notes: list[str]) -> SensorClock:
    ticks = None if sensor_times is None else _steadied(sensor_times, "sensor", notes)
    if ticks is None or np.isfinite(ticks).sum() < 2:
        raise InputError(
            "observed.timestamps: the wavefronts have no times to match them to; give the wavefronts "
            "`timestamps` or `frame_rate_hz`, or match by `observed.lag_frames` alone"
        )
    return SensorClock.from_times(ticks)


def _check_exposure(spacing: float, length: float, given: bool) -> list[str]:
    key = "observed.timestamps.exposure_s"
    if length > _LONGEST_EXPOSURE:
        raise InputError(
            f"{key} spans {length:,.0f} sensor frames, over the limit of {_LONGEST_EXPOSURE}; "
            "check that it is in seconds"
        )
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
