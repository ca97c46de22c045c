"""What an array is likely to be, from its shape, its unit and a few of its values."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.files import ArrayFile, open_file
from millispeckle.config.instrument import Camera
from millispeckle.errors import InputError
from millispeckle.files import StoredArray, read_times
from millispeckle.files.names import is_time
from millispeckle.files.times import logged_times
from millispeckle.frames.axes import find_time_axis
from millispeckle.inspection import phase
from millispeckle.inspection.phase import EXPERIMENT, WAVEFRONTS
from millispeckle.inspection.reading import Reading
from millispeckle.units import phase_unit
from millispeckle.wavefronts.aperture import holds_data, hull, lit
from millispeckle.wavefronts.axes import (
    MAX_SIDE,
    check_sides,
    decided_once,
    frames_first,
    named_axis,
    shows_aperture,
    y_before_x,
)
from millispeckle.wavefronts.screens import live_sample, sequence_aperture
from millispeckle.wavefronts.units import stated_unit

_PHOTONS = re.compile(r"ph\b|photo|electron|e-?$", re.IGNORECASE)
_COUNTS = re.compile(r"adu|count|dn$|ct$", re.IGNORECASE)
_SIGN = (
    "with `sign: 1`, a source turns from +x towards +y as the angle grows. VIP's derotation angles, which "
    "undo that turn, need `sign: -1`, and so does a mirrored camera"
)
_REAL = {
    "camera": {"pixel_fill": 1},
    "aberration": {"modes": "auto"},
    "sensor": {"calibrate": True},
    "fit": {"calibrate": True, "per_frame": True},
}


def readings(array: StoredArray, keys: dict[str, Any], several: bool) -> list[Reading]:
    """The likely readings of `array`, which `keys` select. With `several`, it is the first of many files."""
    vectors = bool(array.columns) or (
        named_axis(array) is not None and array.ndim - array.shape[1:].count(1) == 2
    )
    array = array.squeeze(1)
    if array.ndim == 4:
        return _planes(array, keys)
    if array.ndim == 2 and (vectors or several) and (named_axis(array) is not None or _is_long(array)):
        return [phase.as_coefficients(array, keys)]
    if array.ndim == 3 or (array.ndim == 2 and several):
        return _cube(keys)
    if array.ndim == 2:
        return _image(array, keys)
    return _series(array, keys) if array.ndim == 1 and len(array) > 2 else []


def _is_long(array: StoredArray) -> bool:
    return max(array.shape) > min(2 * min(array.shape), MAX_SIDE) or min(array.shape) < 3


def _planes(array: StoredArray, keys: dict[str, Any]) -> list[Reading]:
    """Phase beside amplitude, or a camera's channels. Only phase changes sign."""
    axis = 1 if array.shape[1] <= max(8, min(array.shape)) else int(np.argmin(array.shape))
    planes = (array.plane(axis, place) for place in range(min(array.shape[axis], 8)))
    place = int(
        np.argmax([(plane[len(plane) // 2 : len(plane) // 2 + 1].real < 0).any() for plane in planes])
    )
    found = _cube({**keys, "plane": place if axis == 1 else {"index": place, "axis": axis}})
    for reading in found:
        others = "; to fit all, list their wavelengths under `channels` instead" if reading.beside else ""
        reading.comments["plane"] = f"CHECK: one of {array.shape[axis]}, counted from 0{others}"
    return found


def _opened(keys: dict[str, Any], arrange: Callable[[StoredArray], StoredArray]) -> StoredArray | None:
    """None where the time axis is in doubt."""
    file = ArrayFile.from_dict({key: value for key, value in keys.items() if key != "time_axis"})
    try:
        return open_file(file, "", ndim=3, arrange=arrange, by_time=True)
    except InputError as error:
        if "time_axis" not in str(error):
            raise
        return None


def _cube(keys: dict[str, Any]) -> list[Reading]:
    time_axis = decided_once(None, lambda array: find_time_axis(array, Camera(), 1, []))
    as_phase = _opened(keys, frames_first(None, "time_axis"))
    as_light = _opened(keys, lambda array: y_before_x(array.along(time_axis(array))))
    first = _opened(keys, frames_first("first", "time_axis"))
    cube = (as_phase if as_phase and shows_aperture(as_phase) else as_light) or as_phase or first
    assert cube is not None and first is not None
    check_sides(cube)

    def stating(unaided: StoredArray | None) -> dict[str, Any]:
        end = "first" if cube.shape == first.shape else "last"
        return keys if unaided and unaided.shape == cube.shape else {**keys, "time_axis": end}

    sample = live_sample(cube, range(len(cube)))
    valid = sequence_aperture(sample, None)
    counted = bool(_PHOTONS.match(cube.units or "") or _COUNTS.match(cube.units or ""))
    is_phase = bool(phase_unit(stated_unit(cube) or "")) or (not counted and _is_aperture(valid))
    found = []
    if is_phase or not (counted or _is_speckled(sample)):
        found.append(phase.as_wavefronts(cube, sample, valid, stating(as_phase)))
    if not is_phase:
        found.append(_as_frames(cube, sample, stating(as_light)))
    for reading in found:
        reading.comments["time_axis"] = "CHECK: the shape does not show it; first or last"
    return found


def _is_aperture(valid: Array) -> bool:
    """A solid region that leaves the corners blank."""
    corners = valid[[0, 0, -1, -1], [0, -1, 0, -1]]
    return bool(valid.any() and not corners.any() and valid.sum() > 0.55 * hull(valid).sum())


def _is_speckled(sample: Array) -> bool:
    """Light has a floor, at zero or above, and a long bright tail; phase spreads evenly both ways."""
    if np.iscomplexobj(sample):
        return False
    low, middle, high = np.nanpercentile(sample.astype(float), [1, 50, 99])
    return bool(middle >= (low - middle) / 2 and high - middle > 3 * (middle - low))


def _as_frames(cube: StoredArray, sample: Array, keys: dict[str, Any]) -> Reading:
    light = np.nan_to_num(np.abs(sample) if np.iscomplexobj(sample) else sample.astype(float))
    mean = light.reshape(-1, *light.shape[-2:]).mean(axis=0)
    y, x = np.unravel_index(mean.argmax(), mean.shape)
    facts = [
        phase.frames_fact(cube),
        f"median {np.median(light):.4g} a pixel and {mean.sum():.4g} in all; brightest at x = {x}, y = {y}",
        "also set `bandwidth`, and roughly `camera.sampling` (or `plate_scale_mas`), `star_flux` and, if off "
        "centre, `camera.star`",
    ]
    try:
        if stamps := logged_times(cube, "observed"):
            rate = 1 / np.nanmedian(np.diff(stamps.seconds)) if len(cube) > 1 else 0
            facts[1:1] = [
                f"timestamps: {rate:,.0f} frames a second, by which they are matched",
                *stamps.notes,
            ]
    except InputError as error:
        facts.append(f"problem: {error}")
    reading = Reading("camera frames", (*EXPERIMENT, "observed"), dict(keys), facts, beside=_REAL)
    reading.comments["fit"] = "learns the geometry, starting from yours"
    if not _PHOTONS.match(cube.units or ""):
        reading.keys["gain"] = 1
        reading.comments["gain"] = "CHECK: photons per count"
    return reading


def _image(array: StoredArray, keys: dict[str, Any]) -> list[Reading]:
    if _is_long(array):
        return [phase.as_coefficients(array, keys)]
    image = array.read()
    valid, size = holds_data(image[None])[0], np.nan_to_num(np.abs(image * 1.0))
    in_phase = bool(phase_unit(stated_unit(array) or ""))
    bounded = size.max() <= 1.2 or image.dtype.kind in "bu" or np.isin(size, (0, size.max())).all()
    unsigned = np.iscomplexobj(image) or np.nanmin(image * 1.0) >= -0.05 * size.max()
    if size.any() and not in_phase and bounded and unsigned and _is_aperture(lit(size)):
        return _as_masks(image, size, keys)
    if in_phase or _is_aperture(valid):
        return [phase.as_aberration(array, image, valid, keys)]
    if np.isin(size, (0, size.max())).all():
        role = "bad_pixels" if (size > 0).mean() < 0.5 else "good_pixels"
    else:
        role = "flat" if 0.8 < np.median(size) < 1.2 else "dark"
    facts = [f"values from {np.nanmin(image.real):.4g} to {np.nanmax(image.real):.4g}; no aperture is marked"]
    camera = Reading(
        f"the camera's `{role}`, beside `observed.path`", (*EXPERIMENT, "observed", role), keys, facts
    )
    return [camera] if role.endswith("pixels") else [camera, phase.as_aberration(array, image, valid, keys)]


def _as_masks(image: Array, size: Array, keys: dict[str, Any]) -> list[Reading]:
    inside = lit(size)
    grey = float(np.mean(size[inside] < 0.9 * size.max()))
    facts = [f"transmission up to {size.max():.4g}", *phase.aperture_facts(inside)]
    spans = [
        f"the array's {min(image.shape)} pixels span D, unless the pupil's file has its shape; "
        "else set `diameter_pixels`"
    ]
    if image.shape[0] != image.shape[1]:
        keys = {**keys, "diameter_pixels": min(image.shape)}
    lyot = (*EXPERIMENT, "coronagraph", "lyot")
    if grey > 0.3:
        comments = {"quantity": "CHECK: or intensity"}
        keys = {**keys, "quantity": "amplitude"}
        return [Reading("an apodiser", (*lyot, "apodizer"), keys, facts[:1] + spans, comments)]
    pupil = {key: value for key, value in keys.items() if key != "diameter_pixels"}
    return [
        Reading("a pupil, whose outline sets D", (*EXPERIMENT, "pupil", "mask"), pupil, facts),
        Reading("a Lyot stop", (*lyot, "stop", "mask"), keys, spans),
    ]


def _series(array: StoredArray, keys: dict[str, Any]) -> list[Reading]:
    ends = (array[:1].real[0], array[-1:].real[0])
    facts = [f"{len(array):,} values, from {ends[0]:.14g} to {ends[1]:.14g}"]
    unit = (array.units or "").lower()
    times = Reading(
        "timestamps, beside the wavefronts' `path`", (*WAVEFRONTS, "timestamps"), dict(keys), facts
    )
    angles = Reading("parallactic angles", (*EXPERIMENT, "rotation"), dict(keys), facts)
    if is_time(array):
        try:
            seconds = read_times(keys["path"], keys.get("variable"), "timestamps")
        except InputError:
            times.keys["units"], times.comments["units"] = "s", "CHECK: or ms, us, ns, mjd"
        else:
            times.facts = [*facts, f"{np.nanmedian(np.diff(seconds)):.6g} s apart"]
        return [times]
    angles.facts = [*facts, _SIGN]
    angles.keys["sign"], angles.comments["sign"] = 1, "CHECK: -1 for VIP's angles"
    if unit.startswith(("deg", "rad", "°")):
        return [angles]
    times.keys["units"], times.comments["units"] = "s", "CHECK: or ms, us, ns, mjd"
    angles.keys["units"], angles.comments["units"] = "deg", "CHECK: or rad"
    return [times, angles] if (np.diff(array[:1000].real.astype(float)) > 0).all() else [angles]
