"""Which axis of a stored array counts the frames."""

import re
from collections.abc import Callable

import numpy as np

from millispeckle.errors import InputError
from millispeckle.files import StoredArray

MAX_SIDE = 4096
_SEQUENCE = re.compile(r"t|n?_?(time|frame|step|iter|utc|mjd|epoch|exposure|map).*")
_MODES = re.compile(r"n?_?(mode|zern|act|coef|slope).*")


def named_axis(array: StoredArray) -> int | None:
    """The axis whose name says that it is time, or the one that is left beside x and y."""
    dims = [dim.lower() for dim in array.dims or ()]
    named = [axis for axis, dim in enumerate(dims) if _SEQUENCE.fullmatch(dim)]
    if not named and array.ndim == 3 and {"x", "y"} < set(dims):
        named = [axis for axis, dim in enumerate(dims) if dim not in ("x", "y")]
    if not named and array.ndim == 2:
        named = [1 - axis for axis, dim in enumerate(dims) if _MODES.fullmatch(dim)]
    return named[0] if len(named) == 1 else None


def ambiguous(array: StoredArray, setting: str, what: str) -> InputError:
    """The error for an array whose shape does not show which way round it is."""
    return InputError(
        f"{array.label} has shape {array.shape}, which does not show which axis counts the {what}; "
        f"set `{setting}` to first or last, such as `{setting.rpartition('.')[2]}: first`"
    )


def decided_once(choice: str | None, decide: Callable[[StoredArray], int]) -> Callable[[StoredArray], int]:
    """Finds each file's time axis: `choice`, or its name, or else what `decide` made of the first file."""
    decided: dict[int, int] = {}

    def axis(array: StoredArray) -> int:
        if choice:
            return 0 if choice == "first" else -1
        if (named := named_axis(array)) is not None:
            return named
        if array.ndim not in decided:
            decided[array.ndim] = decide(array)
        return decided[array.ndim]

    return axis


def frames_first(
    choice: str | None, setting: str, what: str = "frames"
) -> Callable[[StoredArray], StoredArray]:
    """Arranges each file's map or cube of maps as (frame, y, x). `choice` is the value of `setting`."""

    def decide(array: StoredArray) -> int:
        if (axis := _by_aperture(array)) is None:
            raise ambiguous(array, setting, what)
        return axis

    axis = decided_once(choice, decide)
    return lambda array: y_before_x(array.as_frame() if array.ndim == 2 else array.along(axis(array)))


def y_before_x(array: StoredArray) -> StoredArray:
    """Honour axes that are named x and y."""
    dims = [dim.lower() for dim in array.dims or ()]
    if "x" not in dims or "y" not in dims:
        return array
    others = [axis for axis, dim in enumerate(dims) if dim not in ("x", "y")]
    return array.transpose(*others, dims.index("y"), dims.index("x"))


def _by_aperture(array: StoredArray) -> int | None:
    """A pupil's map is about as high as it is wide, so a long axis can only count the frames."""
    first, middle, last = array.shape
    possible = [axis for axis, side in ((0, last), (2, first)) if max(side, middle) <= 2 * min(side, middle)]
    if len(possible) == 1 and middle in (first, last):
        padded = possible == [2] and shows_aperture(array) and not shows_aperture(array.along(2))
        return 0 if padded else possible[0]
    if first == middle == last and array.usual_axis != 0:
        return None
    found = [axis for axis in (0, 2) if shows_aperture(array.along(axis))]
    if len(found) == 1:
        return found[0]
    if middle == last or (array.usual_axis == 0 and 0 in possible and first != middle):
        return 0
    return 2 if array.usual_axis == -1 and first == middle else None


def shows_aperture(array: StoredArray) -> bool:
    """Whether the slices along the first axis are blank around something other than a rectangle.

    A cut along time shows stripes; only a true frame shows an aperture.
    """
    if max(array.shape[1:]) > MAX_SIDE:
        return False
    for place in (len(array) // 2, len(array) - 1):
        frame = array[place : place + 1][0]
        valid = np.isfinite(frame) & (frame != 0)
        if valid.sum() < 0.9 * valid.any(axis=0).sum() * valid.any(axis=1).sum():
            return True
    return False


def check_sides(array: StoredArray) -> None:
    """Refuse maps that are too large to hold, or too small to be maps."""
    sides = array.shape[-2:]
    if max(sides) > MAX_SIDE:
        raise InputError(
            f"{array.label} has maps of {sides[0]} × {sides[1]} pixels, over the limit of {MAX_SIDE} a side; "
            "bin or crop them, or check which axis is which"
        )
    if min(sides) < 3:
        raise InputError(
            f"{array.label} has maps of only {sides[0]} × {sides[1]} pixels; give at least 3 a side, "
            "or check which axis is which"
        )
