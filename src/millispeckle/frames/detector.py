"""The file of frames: which axis is which, and the window of it that is fitted."""

import math
from dataclasses import replace

from millispeckle.config.base import Point
from millispeckle.config.experiment import Experiment
from millispeckle.config.files import open_file
from millispeckle.config.instrument import Camera, Shape
from millispeckle.config.observed import Corner, Observed
from millispeckle.errors import InputError
from millispeckle.files import StoredArray
from millispeckle.frames.axes import find_time_axis
from millispeckle.limits import MAX_CAMERA_PIXELS, MAX_FRAMES
from millispeckle.wavefronts.axes import decided_once, y_before_x


def settings_of(experiment: Experiment) -> Observed:
    """The experiment's `observed` section, which it must have."""
    if experiment.observed is None:
        raise InputError("observed: the experiment names no frames; add `observed: {path: FILE}`")
    return experiment.observed


def open_frames(experiment: Experiment) -> StoredArray:
    """The raw frames as a lazy (time, [channel,] y, x). A single channel may lack its axis."""
    settings = settings_of(experiment)
    channels = len(experiment.channels or (None,))
    notes: list[str] = []
    time_axis = decided_once(
        settings.time_axis, lambda array: find_time_axis(array, experiment.camera, channels, notes)
    )

    def arrange(array: StoredArray) -> StoredArray:
        if channels == 1:
            array = array.squeeze(3)
        if channels > 1 and array.ndim == 3 and len(array) == channels:
            return y_before_x(array.as_frame())
        if array.ndim != (4 if channels > 1 else 3):
            return array
        return y_before_x(array.along(time_axis(array)))

    saturating = settings.saturation is None
    frames = open_file(
        settings, "observed", ndim=(3, 4), arrange=arrange, by_time=True, saturating=saturating
    )
    frames = replace(y_before_x(frames), notes=(*frames.notes, *notes))
    if channels == 1 and frames.ndim == 4:
        raise InputError(
            f"{frames.label} has shape {frames.shape}, one axis more than (time, y, x); if it is "
            "(time, channel, y, x), list the wavelengths under `channels`, or choose one with "
            "`observed.plane`"
        )
    if channels > 1 and frames.shape[1:-2] != (channels,):
        raise InputError(
            f"{frames.label} has shape {frames.shape}, but `channels` calls for (time, {channels}, y, x); "
            "list one wavelength for each channel of the file"
        )
    if frames.dtype.kind == "c":
        raise InputError(f"{frames.label} holds complex numbers; give the intensity that the camera recorded")
    if len(frames) > MAX_FRAMES:
        raise InputError(f"{frames.label} holds over {MAX_FRAMES:,} frames, which is the limit; split it")
    return frames


def frames_in_use(experiment: Experiment) -> range:
    """Without a sensor's record, `first_frame` and `frames` count the camera's own."""
    frames, first = open_frames(experiment), experiment.first_frame
    stop = first + experiment.frames if experiment.frames else len(frames)
    if stop > len(frames) or stop - first < 2:
        key = "frames" if experiment.frames else "first_frame" if first else "observed"
        raise InputError(
            f"{key}: frames {first} to {stop - 1} are asked for, and {frames.label} holds {len(frames):,}; "
            "choose at least two of them"
        )
    return range(first, stop)


def _is_given(camera: Camera) -> bool:
    return "pixels" in camera.model_fields_set


def resolve_camera(experiment: Experiment) -> Experiment:
    """The experiment with `camera.pixels`, `camera.star` and `observed.corner` settled from the header.

    In the result the star counts from the window's corner. Resolving it again changes nothing.
    """
    if experiment.observed is None:
        return experiment
    frames, camera, corner = open_frames(experiment), experiment.camera, experiment.observed.corner
    height, width = frames.shape[-2:]
    has = f"{frames.label} has frames of {height} rows × {width} columns"
    if corner and not _is_given(camera):
        raise InputError("observed.corner places a window of unknown size; set camera.pixels too")
    rows, columns = camera.shape if _is_given(camera) else (height, width)
    if max(rows, columns) > MAX_CAMERA_PIXELS:
        raise InputError(
            f"{has}, over the limit of {MAX_CAMERA_PIXELS} a side; "
            "set camera.star and camera.pixels to fit a window around the star"
        )
    if rows > height or columns > width:
        raise InputError(f"{has}, but camera.pixels asks for {rows} × {columns}; lower it, or leave it out")
    star = camera.star or Point(x=(columns - 1) / 2, y=(rows - 1) / 2)
    if corner is None:
        if camera.star is None and (rows, columns) != (height, width):
            raise InputError(
                f"{has}, but camera.pixels is {rows} × {columns}; leave camera.pixels out to fit whole "
                "frames, or set `camera.star: {x: COLUMN, y: ROW}` to fit a window around the star"
            )
        if not (-0.5 <= star.x <= width - 0.5 and -0.5 <= star.y <= height - 0.5):
            raise InputError(
                f"camera.star: ({star.x:g}, {star.y:g}) is off the detector, since {has}; "
                "give the star's column as x and its row as y, counted from 0"
            )
        corner = Corner(x=_first(star.x, columns, width), y=_first(star.y, rows, height), from_star=True)
        star = Point(x=star.x - corner.x, y=star.y - corner.y)
    if corner.y + rows > height or corner.x + columns > width:
        raise InputError(
            f"{has}, and the window runs over their edge; lower observed.corner or camera.pixels"
        )
    pixels = rows if rows == columns else Shape(x=columns, y=rows)
    return experiment.replace(
        camera=camera.replace(pixels=pixels, star=star), observed=experiment.observed.replace(corner=corner)
    )


def _first(star: float, size: int, detector: int) -> int:
    """Where a window starts that is centred on the star as far as the detector allows."""
    return min(max(math.floor(star - (size - 1) / 2 + 0.5), 0), detector - size)


def window(experiment: Experiment) -> tuple[slice, slice]:
    """The detector's rows and columns that a resolved experiment fits."""
    corner = settings_of(experiment).corner or Corner(x=0, y=0)
    rows, columns = experiment.camera.shape
    return slice(corner.y, corner.y + rows), slice(corner.x, corner.x + columns)
