"""Opening one array from a file, a folder or a glob."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Protocol

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files.choosing import choose, list_arrays
from millispeckle.files.formats.binary import Layout
from millispeckle.files.keywords import as_number
from millispeckle.files.ordering import in_order
from millispeckle.files.paths import expand
from millispeckle.files.sequence import join
from millispeckle.files.stored import StoredArray, top_of

_MOST_PLANES = 8
_MOST_COMPARED = 16


class Plane(Protocol):
    """One place along one axis."""

    @property
    def index(self) -> int: ...
    @property
    def axis(self) -> int | None: ...


def open_array(
    path: str | Path,
    variable: str | int | None = None,
    *,
    key: str,
    ndim: int | tuple[int, ...] | None = None,
    arrange: Callable[[StoredArray], StoredArray] | None = None,
    by_time: bool = False,
    like: str | Path | None = None,
    raw: Layout | None = None,
    plane: Plane | None = None,
    saturating: bool = False,
) -> StoredArray:
    """Open an array lazily. `key` is the config section that names it, for messages.

    Without `variable`, the file must hold exactly one array with `ndim` axes (one number or several), not
    counting surplus axes of length 1. The files of a folder or a glob are stacked where each holds one
    frame, and joined along their first axis otherwise; with `by_time`, in the order of their times,
    or in step with the files at `like` that they belong to.
    `arrange` is applied to each file's array before that, to bring its time axis first. With
    `saturating`, a value at the top of its own file's range becomes infinity.
    """
    files, notes = in_order(path, key, like) if by_time and not raw else (expand(path, key), None)
    wanted = (ndim,) if isinstance(ndim, int) else ndim
    several = is_several(path, files)
    frame_axes = min(wanted) - 1 if wanted and several else 0

    def chosen(file: Path) -> StoredArray:
        arrays = list_arrays(file, key, raw)
        if plane:
            arrays = _planes(arrays, plane, variable, file, key)
        return choose(arrays, None if plane else variable, wanted, frame_axes, file, key)

    @cache
    def growing_axis() -> int | None:
        """The files' lengths may differ, and their frames' sizes may not."""
        spread = files[:: max(1, len(files) // _MOST_COMPARED)] + files[-1:]
        first, *shapes = (chosen(file).shape for file in dict.fromkeys(spread))
        axes = {
            at
            for shape in shapes
            if len(shape) == len(first)
            for at, size in enumerate(shape)
            if size != first[at]
        }
        if axes not in ({0}, {len(first) - 1}):
            return None
        axis = axes.pop()
        # Among tables, it could also be that one has a column too many.
        longest = max(shape[axis] for shape in (first, *shapes) if len(shape) == len(first))
        return axis if len(first) > 2 or (len(first) == 2 and longest > 2 * first[1 - axis]) else None

    def part(file: Path) -> StoredArray:
        array = _saturating(chosen(file)) if saturating else chosen(file)
        if several and array.ndim == frame_axes:
            return array.as_frame()
        if several and array.ndim > 1 and not any(array.dims or ()) and (axis := growing_axis()) is not None:
            array = array.timed(axis if axis == 0 else -1)
        if arrange:
            return arrange(array)
        return array.as_frame() if several and array.ndim == 2 and 3 in (wanted or (3,)) else array

    whole = join(Path(path), files, part) if several else part(files[0])
    return replace(whole, notes=(*(notes or ()), *whole.notes))


def is_several(path: str | Path, files: list[Path]) -> bool:
    """Whether `path`, which names `files`, is a folder or a glob."""
    return len(files) > 1 or files[0].name != Path(path).name


def _saturating(array: StoredArray) -> StoredArray:
    stated = as_number(array.attribute("saturate", "satlevel", "saturation", "saturation_level"))
    tops = [
        array.ceiling or top_of(array.dtype),
        stated if stated and stated > 1 else None,
    ]
    if (top := min(filter(None, tops), default=None)) is None:
        return array

    def mark(values: Array) -> Array:
        full = values >= top - 1e-6 * abs(top)  # scaling rounds
        return np.where(full, np.inf, values) if full.any() else values

    return array.mapped(mark, ceiling=top)


def _planes(
    arrays: list[StoredArray], plane: Plane, variable: str | int | None, file: Path, key: str
) -> list[StoredArray]:
    deepest = max((array.ndim for array in arrays if variable is None), default=0)
    array = choose([array for array in arrays if array.ndim >= deepest], variable, None, 0, file, key)
    axis = array.ndim - 3 if plane.axis is None else plane.axis
    if not 0 <= axis < array.ndim or plane.index >= array.shape[axis]:
        raise InputError(
            f"{array.label} has shape {array.shape}, and so no plane {plane.index} along axis "
            f"{max(axis, 0)}; correct `{key}.plane`, which counts from 0"
        )
    if plane.axis is None and array.shape[axis] > max(_MOST_PLANES, min(array.shape)):
        raise InputError(
            f"{array.label} has shape {array.shape}, which does not show which axis counts the planes; "
            f"write `plane: {{index: {plane.index}, axis: N}}`, with the axes counted from 0"
        )
    return [array.plane(axis, plane.index)]
