"""Darks, flats and masks: one frame, or a stack of them."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.files import ArrayFile, open_file
from millispeckle.config.observed import Observed
from millispeckle.errors import InputError
from millispeckle.files import StoredArray, expand, list_arrays
from millispeckle.files.names import words
from millispeckle.wavefronts.axes import ambiguous, decided_once, y_before_x

MAPS = ("dark", "flat", "bad_pixels", "good_pixels")
SURELY_LIT = 30
"""With this many pixels lit in a typical frame, chance never leaves a whole frame at zero."""
_BLOCK_VALUES = 2**21


def open_map(name: str, frames: StoredArray, settings: Observed) -> StoredArray | None:
    """One of `MAPS` as a lazy stack of detector frames; None where the config names no such file."""
    file = getattr(settings, name)
    if not isinstance(file, ArrayFile):
        return None
    fitting = (frames.shape[1:], frames.shape[-2:])

    def decide(array: StoredArray) -> int:
        first, last = array.shape[1:] in fitting, array.shape[:-1] in fitting
        if not (first and last):
            return -1 if last else 0
        if not settings.time_axis and array.usual_axis != 0:
            raise ambiguous(array, "observed.time_axis", "frames")
        return -1 if settings.time_axis == "last" else 0

    time_axis = decided_once(None, decide)

    def arrange(array: StoredArray) -> StoredArray:
        array = y_before_x(array.squeeze(frames.ndim))
        return (
            array.as_frame() if array.shape in fitting or array.ndim == 2 else array.along(time_axis(array))
        )

    is_mask = name.endswith("pixels")
    opened = partial(open_file, file, f"observed.{name}", ndim=(2, 3, 4), arrange=arrange)
    stack = opened(by_time=True, like=frames.path) if is_mask else opened(saturating=True)
    if stack.attrs.get("was reversed") != frames.attrs.get("was reversed") and not all(
        {"x", "y"} <= {dim.lower() for dim in array.dims or ()} for array in (stack, frames)
    ):
        raise InputError(
            f"{stack.label}: of it and the frames, one has coordinates x or y that fall, and the other does "
            "not say how it lies; store both with rising coordinates"
        )
    if name == "flat" and len(stack) == 1 and stack.ceiling:  # the top stands for full response
        stack = opened()
    if stack.shape[1:] not in fitting or stack.dtype.kind == "c":
        raise InputError(
            f"{stack.label} holds {stack.dtype} values of shape {stack.shape[len(stack) == 1 :]}, but the "
            "camera's frames are "
            f"{frames.shape[1:]}; give a real frame of that shape, or a cube of them, before any cropping"
        )
    return stack


def blocks(stack: StoredArray, count: int) -> Iterator[slice]:
    """`count` frames in runs that are small enough to read at once."""
    step = max(1, _BLOCK_VALUES // math.prod(stack.shape[1:]))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def mean_frame(stack: StoredArray, window: Any) -> Array:
    """Over the values that are there: missing and saturated ones, and frames of zeros, are left out."""
    total: Any = 0.0
    count: Any = 0
    unlit: Any = 0
    for run in blocks(stack, len(stack)):
        values = stack[run][window]
        lit = np.nan_to_num(values).reshape(len(values), -1).any(axis=1)
        unlit = unlit + np.isfinite(values[~lit]).sum(axis=0)
        known = np.isfinite(values[lit])
        total, count = (
            total + np.where(known, values[lit], 0).sum(axis=0, dtype=float),
            count + known.sum(axis=0),
        )
    # In a dark of a few counts, a frame of zeros is as good as any other.
    count = count + (0 if (total / np.maximum(count, 1)).sum() >= SURELY_LIT else unlit)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def unused_masks(frames: StoredArray, settings: Observed) -> list[str]:
    """A note for a mask in the file of frames. Nothing says whether it is set at good or bad pixels."""
    if settings.bad_pixels or settings.good_pixels or settings.raw:
        return []
    beside = [array for array in list_arrays(expand(frames.path)[0]) if array.name != frames.name]
    return [
        f"{frames.label} also holds '{array.name}', which is not used; if it marks bad pixels, give it in "
        "`observed.bad_pixels`"
        for array in beside
        if words(array) in ("mask", "dq", "bpm") and array.shape[-2:] == frames.shape[-2:]
    ]


def shut(name: str, mask: Array) -> Array:
    """The pixels that `bad_pixels` or `good_pixels` leaves out. In both, so does a missing value."""
    return np.asarray(mask != 0 if name == "bad_pixels" else np.nan_to_num(mask) == 0)
