"""The mask beside a cube of screens: one for all frames, or one for each."""

import re
from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array, evenly
from millispeckle.config.files import ArrayFile, open_file
from millispeckle.config.wavefronts import Recorded
from millispeckle.files import StoredArray, expand, list_arrays
from millispeckle.wavefronts.aperture import hull
from millispeckle.wavefronts.axes import check_sides, frames_first, y_before_x
from millispeckle.wavefronts.layout import check_grid, read_aperture

_NAME = re.compile(r"(.*[/_])?(mask|pupil|aperture)")
_COMPARED = 15


def is_mask(array: StoredArray) -> bool:
    """Whether it is named as one."""
    return bool(_NAME.fullmatch(array.name.lower()))


def open_masks(file: ArrayFile, source: Recorded, key: str) -> StoredArray:
    """(1, y, x), or a mask for each frame."""
    arrays = list_arrays(expand(file.path, f"{key}.mask")[0], f"{key}.mask", file.raw)
    images = [
        array for array in arrays if array.squeeze(2).ndim == 2 and not (array.is_series or array.auxiliary)
    ]
    # In the file of the screens, the image is the mask.
    ndim = (
        2
        if file.variable is None and 0 < len(images) < len(arrays) and len(expand(file.path)) == 1
        else (2, 3)
    )
    arrange = frames_first(source.time_axis, f"{key}.time_axis")
    masks = open_file(
        file,
        f"{key}.mask",
        ndim=ndim,
        arrange=lambda array: arrange(array.squeeze(2)),
        by_time=True,
        like=source.path,
    )
    check_sides(masks)
    return masks


def masks_beside(
    values: StoredArray, beside: list[StoredArray], source: Recorded, key: str
) -> StoredArray | None:
    """The same, for a mask in the file of the screens."""
    shapes = [array.shape for array in beside if array.name == values.name and array.ndim == 3]
    for array in beside:
        if is_mask(array) and array.name != values.name:
            if y_before_x(array).shape == values.shape[1:] and _is_pupil(array):
                return y_before_x(array).as_frame()
            if array.shape in shapes:
                return open_masks(ArrayFile(path=str(source.path), variable=array.name), source, key)
    return None


def usual(masks: StoredArray) -> StoredArray | None:
    """What most frames' masks have. None where that is nothing, as when they mark only dropouts."""
    if len(masks) == 1:
        return masks.plane(0, 0)
    places = evenly(len(masks), _COMPARED)
    most = np.mean([np.nan_to_num(masks[at : at + 1][0] * 1.0) != 0 for at in places], axis=0) > 0.5
    mask = StoredArray.of(masks.path, masks.name, most, key=masks.key)
    return mask if _is_pupil(mask) else None


def masked(values: StoredArray, masks: StoredArray) -> StoredArray:
    """With NaN wherever a frame's own mask is shut."""
    if len(masks) == 1:
        check_grid(masks.plane(0, 0), values.shape[1:])
        return values
    check_grid(masks, values.shape)
    set_is_open = (most := usual(masks)) is not None and bool(most.read()[read_aperture(most)].all())

    def fetch(_: int, start: int, stop: int) -> Array:
        is_set = np.nan_to_num(masks[start:stop] * 1.0, nan=not set_is_open) != 0
        return np.where(is_set == set_is_open, values[start:stop], np.nan)

    return replace(values, fetch=fetch)


def _is_pupil(mask: StoredArray) -> bool:
    """As against a mask of a few bad pixels."""
    inside = read_aperture(mask) if np.nan_to_num(mask.read()).any() else None
    return inside is not None and inside.sum() > max(0.5 * hull(inside).sum(), 0.05 * inside.size)
