"""Opening the files of a `wavefronts` entry, and checking from their headers that they fit together."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from millispeckle.config.files import open_file
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import InputError
from millispeckle.files import StoredArray, expand, list_arrays
from millispeckle.files.opening import is_several
from millispeckle.wavefronts import frame_masks
from millispeckle.wavefronts.aot import open_aot
from millispeckle.wavefronts.aot_files import control_loops
from millispeckle.wavefronts.axes import check_sides, frames_first, named_axis, shows_aperture, y_before_x
from millispeckle.wavefronts.layout import read_aperture
from millispeckle.wavefronts.modal import open_modal, unflattened
from millispeckle.wavefronts.telemetry import Telemetry
from millispeckle.wavefronts.timing import own_times
from millispeckle.wavefronts.units import stated_unit
from millispeckle.wavefronts.vectors import Vectors


def open_telemetry(source: WavefrontSource, key: str) -> Telemetry:
    """What `source.path` holds."""
    assert source.path is not None
    files = expand(source.path, key)
    beside = list_arrays(files[0], key, source.raw)
    if is_aot(beside) and not _names_array(source, files[0], beside, key):
        if len(files) > 1:
            raise InputError(f"{key}: {source.path} names {len(files)} AOT files; give one to each entry")
        return open_aot(source, files[0], beside, key)
    modal = source.basis or source.reconstructor
    several = is_several(source.path, files)
    telemetry = open_modal(source, key) if modal else _open_screens(source, beside, several, key)
    values = telemetry.values
    notes = list(dict.fromkeys([*values.notes, *telemetry.notes]))
    return replace(telemetry, times=partial(own_times, values, beside, key), notes=notes)


def is_aot(arrays: list[StoredArray]) -> bool:
    """Whether these arrays come from an AO Telemetry file."""
    return any(array.attribute("aot-vers") for array in arrays)


def _names_array(source: WavefrontSource, path: Path, arrays: list[StoredArray], key: str) -> bool:
    """Whether `variable` names an extension of an AOT file, and not a loop."""
    name = str(source.variable).upper()
    if not any(name in (array.name, str(array.number)) for array in arrays if array.number is not None):
        return False
    return bool(source.reconstructor) or all(loop.uid.upper() != name for loop in control_loops(path, key))


def _open_screens(source: WavefrontSource, beside: list[StoredArray], several: bool, key: str) -> Telemetry:
    notes: list[str] = []
    masks = frame_masks.open_masks(source.mask, source, key) if source.mask else None
    mask = frame_masks.usual(masks) if masks else None
    as_cube = frames_first(source.time_axis, f"{key}.time_axis")
    if mask:
        inside = read_aperture(mask)
        vectors = Vectors(source, {int(inside.sum()), inside.size}, key, notes, "mask")

    def arrange(array: StoredArray) -> StoredArray:
        if array.ndim == 2 and mask and y_before_x(array).shape != mask.shape:
            return unflattened(vectors.finished(vectors.arranged(array)), inside)
        if array.ndim == 2 and not mask and not _is_one_screen(array, several):
            raise InputError(
                f"{array.label} has shape {array.shape}, which is not a cube of screens; for modal "
                f"coefficients set `{key}.basis`, for slopes `{key}.reconstructor`, and for flattened "
                f"screens `{key}.mask`"
            )
        return as_cube(array)

    cubes = [array for array in beside if array.squeeze(2).ndim > 2] if source.variable is None else []
    others = [array for array in cubes if not (frame_masks.is_mask(array) or array.auxiliary)]
    if len(others) == 1 < len(cubes) and not source.plane:
        source = source.replace(variable=others[0].name)
    if cubes and not source.plane and all(array.squeeze(3).ndim == 4 for array in cubes):
        raise InputError(
            f"{cubes[0].label} has shape {cubes[0].shape}, but screens have 3 axes; choose the plane "
            f"that holds the phase with `{key}.plane`, such as `plane: 1`"
        )
    ndim = 3 if cubes and not source.plane else (2, 3)
    values = open_file(source, key, ndim=ndim, arrange=arrange, by_time=True)
    check_sides(values)
    if masks := masks or frame_masks.masks_beside(values, beside, source, key):
        values, mask = frame_masks.masked(values, masks), frame_masks.usual(masks)
    return Telemetry(values, stated_unit(values), mask=mask, notes=notes)


def _is_one_screen(array: StoredArray, several: bool) -> bool:
    rows, columns = array.shape
    squarish = rows == columns or (several and max(rows, columns) <= 2 * min(rows, columns))
    return named_axis(array) is None and (squarish or shows_aperture(array.as_frame()))
