"""What an array is likely to be, from its shape, its unit and a few of its values."""

import re
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.files import phase_unit
from millispeckle.errors import InputError
from millispeckle.files import StoredArray, open_array
from millispeckle.files.series import time_unit
from millispeckle.inspection import phase
from millispeckle.inspection.phase import EXPERIMENT, WAVEFRONTS
from millispeckle.inspection.reading import Reading
from millispeckle.wavefronts.aperture import holds_data, hull, lit
from millispeckle.wavefronts.axes import MAX_SIDE, check_sides, frames_first
from millispeckle.wavefronts.screens import live_sample, sequence_aperture

_PHOTONS = re.compile(r"ph\b|photo|electron|e-?$", re.IGNORECASE)
_COUNTS = re.compile(r"adu|count|dn$|ct$", re.IGNORECASE)
_REAL = {
    "camera": {"pixel_fill": 1},
    "aberration": {"modes": "auto"},
    "sensor": {"calibrate": True},
    "fit": {"calibrate": True, "per_frame": True},
}


def readings(array: StoredArray, keys: dict[str, Any], several: bool) -> list[Reading]:
    """The likely readings of `array`, which `keys` select. With `several`, it is the first of many files."""
    array = array.squeeze(1)
    if array.ndim == 4:
        return [_as_frames(array, array[:1], keys)]
    if array.ndim == 3 or (array.ndim == 2 and several):
        return _cube(keys)
    if array.ndim == 2:
        return _image(array, keys)
    return _series(array, keys) if array.ndim == 1 and len(array) > 2 else []


def _cube(keys: dict[str, Any]) -> list[Reading]:
    unclear: set[bool] = set()

    def arrange(array: StoredArray) -> StoredArray:
        try:
            return frames_first(array, None, "time_axis")
        except InputError:
            unclear.add(True)
            return frames_first(array, "first", "time_axis")

    cube = open_array(keys["path"], keys.get("variable"), key="", ndim=3, arrange=arrange)
    check_sides(cube)
    if unclear:
        keys = {**keys, "time_axis": "first"}
    sample = live_sample(cube, range(len(cube)))
    valid = sequence_aperture(sample, None)
    counted = bool(_PHOTONS.match(cube.units or "") or _COUNTS.match(cube.units or ""))
    is_phase = bool(phase_unit(cube.units or "")) or (not counted and _is_aperture(valid))
    found = []
    if is_phase or not (counted or _is_speckled(sample)):
        found.append(phase.as_wavefronts(cube, sample, valid, keys))
    if not is_phase:
        found.append(_as_frames(cube, sample, keys))
    for reading in found if unclear else ():
        reading.comments["time_axis"] = "CHECK: the shape does not show it; first or last"
    return found


def _is_aperture(valid: Array) -> bool:
    """A solid region that leaves the corners blank."""
    corners = valid[[0, 0, -1, -1], [0, -1, 0, -1]]
    return bool(valid.any() and not corners.any() and valid.sum() > 0.55 * hull(valid).sum())


def _is_speckled(sample: Array) -> bool:
    """Light has a floor and a long bright tail; phase spreads evenly both ways."""
    if np.iscomplexobj(sample):
        return False
    low, middle, high = np.nanpercentile(sample.astype(float), [1, 50, 99])
    return bool(middle >= 0 and high - middle > 3 * (middle - low))


def _as_frames(cube: StoredArray, sample: Array, keys: dict[str, Any]) -> Reading:
    light = np.nan_to_num(np.abs(sample) if np.iscomplexobj(sample) else sample.astype(float))
    mean = light.reshape(-1, *light.shape[-2:]).mean(axis=0)
    y, x = np.unravel_index(mean.argmax(), mean.shape)
    facts = [
        phase.frames_fact(cube) + (f" in {cube.shape[1]} channels" if cube.ndim == 4 else ""),
        f"median {np.median(light):.4g} a pixel and {mean.sum():.4g} in all; brightest at x = {x}, y = {y}",
        "also set `bandwidth`, and roughly `camera.sampling` (or `plate_scale_mas`), `star_flux` and, if off "
        "centre, `camera.star`",
    ]
    reading = Reading("camera frames", (*EXPERIMENT, "observed"), dict(keys), facts, beside=_REAL)
    reading.comments["fit"] = "learns the geometry, starting from yours"
    if not _PHOTONS.match(cube.units or ""):
        reading.keys["gain"] = 1
        reading.comments["gain"] = "CHECK: photons per count"
    return reading


def _image(array: StoredArray, keys: dict[str, Any]) -> list[Reading]:
    if max(array.shape) > min(2 * min(array.shape), MAX_SIDE) or min(array.shape) < 3:
        return [phase.as_coefficients(array, keys)]
    image = array.read()
    valid, size = holds_data(image[None])[0], np.nan_to_num(np.abs(image * 1.0))
    in_phase = bool(phase_unit(array.units or ""))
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
    spans = [f"the array's {min(image.shape)} pixels span D; if not, set `diameter_pixels`"]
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
    facts = [f"{len(array):,} values, from {ends[0]:.10g} to {ends[1]:.10g}"]
    unit = (array.units or "").lower()
    times = Reading(
        "timestamps, beside the wavefronts' `path`", (*WAVEFRONTS, "timestamps"), dict(keys), facts
    )
    angles = Reading("parallactic angles", (*EXPERIMENT, "rotation"), dict(keys), facts)
    if time_unit(unit):
        return [times]
    if unit.startswith(("deg", "rad")):
        return [angles]
    times.keys["units"], times.comments["units"] = "s", "CHECK: or ms, us, ns, mjd"
    angles.keys["units"], angles.comments["units"] = "deg", "CHECK: or rad"
    return [times, angles] if (np.diff(array[:1000].real.astype(float)) > 0).all() else [angles]
