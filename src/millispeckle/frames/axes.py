"""Which end of a cube of camera frames is time, where neither the config nor the axes' names say."""

import numpy as np

from millispeckle.config.instrument import Camera
from millispeckle.files import StoredArray
from millispeckle.wavefronts.axes import ambiguous

_SAMPLE_VALUES = 2**22
_MOST_SEARCHED = 2**26  # a cut across a cube reads all of it


def find_time_axis(array: StoredArray, camera: Camera, channels: int, notes: list[str]) -> int:
    """0 or -1. The shape alone never decides against the format's convention, nor silently for the last."""
    frames = {0: array.shape[1:], -1: array.shape[:-1]}
    for passes in (lambda axis: frames[axis][:-2] == (channels,), lambda axis: array.shape[axis] == 1):
        if len(found := list(filter(passes, frames))) == 1:
            return found[0]
    # The camera's size may be that of a window, so it too is only a hint.
    given = "pixels" in camera.model_fields_set and camera.shape
    sized = [axis for axis, frame in frames.items() if frame[-2:] == given]
    fitting = sized or [axis for axis, frame in frames.items() if frame[-1] == frame[-2]]
    likely = fitting or [axis for axis, frame in frames.items() if array.shape[axis] >= 2 * max(frame[-2:])]
    if fitting == [0] or (array.usual_axis == 0 and likely != [-1]):
        return 0
    if (array.size <= _MOST_SEARCHED or likely != [0]) and (seen := _by_image(array)) is not None:
        return seen
    if array.usual_axis == 0 or (array.usual_axis is None and likely == [0]):
        return 0
    if likely != [-1]:
        raise ambiguous(array, "observed.time_axis", "frames")
    if array.usual_axis != -1:
        notes.append(
            f"{array.label} has shape {array.shape}, and is read with time last, going by that alone; "
            "set `observed.time_axis` to settle it"
        )
    return -1


def _by_image(array: StoredArray) -> int | None:
    """The end along which a mean keeps an image. Along the other, it leaves only stripes and noise."""
    largest = array.size // min(array.shape[0], array.shape[-1])
    count = min(array.shape[0], array.shape[-1], 16, max(1, 16 * _SAMPLE_VALUES // largest))
    if largest > 16 * _SAMPLE_VALUES:
        return None
    contrasts, pixels = [], array.size
    for axis in (0, -1):
        values = array.along(axis)[:count].real.astype(np.float32)
        values = np.where(
            np.isfinite(values),
            values,
            np.median(values[np.isfinite(values)]) if np.isfinite(values).any() else 0,
        )
        image = values.mean(axis=0, dtype=float)
        image -= image.mean(axis=-1, keepdims=True)
        image -= image.mean(axis=-2, keepdims=True)
        if axis == 0 and not np.ptp(values):  # the first frames are blank
            return None
        # A mean of absolute values, which one cosmic ray cannot sway.
        contrasts.append(float(np.abs(image).mean()))
        pixels = min(pixels, image.size)
    if max(contrasts) <= (2 + 20 / pixels) * min(contrasts) + 1e-6 * np.abs(values).mean():
        return None
    return 0 if contrasts[0] > contrasts[1] else -1
