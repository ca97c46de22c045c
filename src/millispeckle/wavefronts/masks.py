"""Pupils, apodisers and Lyot stops from files."""

import math

import numpy as np
from scipy import ndimage

from millispeckle.arrays import Array
from millispeckle.config.files import MaskFile, open_file
from millispeckle.errors import InputError, warn
from millispeckle.files import StoredArray
from millispeckle.wavefronts.aperture import Outline, find_outline, lit
from millispeckle.wavefronts.axes import check_sides, y_before_x
from millispeckle.wavefronts.orientation import is_square, orient, orientation_matrix

_MEASURED_EXCESS = 1.2  # a measured map may overshoot full transmission


def read_mask(
    mask: MaskFile, pixels: int, key: str, is_pupil: bool, pupil: MaskFile | None = None
) -> tuple[Array, Array]:
    """The transmission of the field and of the light, each sample the mean over its area."""
    values, outline = _placed(mask, pixels, key, is_pupil, pupil)
    return _binned(values, outline, mask, pixels), _binned(np.abs(values) ** 2, outline, mask, pixels)


def _placed(
    mask: MaskFile, pixels: int, key: str, is_pupil: bool, pupil: MaskFile | None = None
) -> tuple[Array, Outline]:
    """D is a pupil's own outline. Another mask shares that if it has the `pupil`'s shape, or else spans D.

    An array that already has the pupil's size is taken as it is. `diameter_pixels` and `centre` override all.
    """
    stored = open_file(mask, key, ndim=2)
    check_sides(stored)
    values = _transmission(y_before_x(stored).read(), mask, stored, is_pupil)
    outline = Outline.spanning(values.shape)
    if is_pupil and not mask.diameter_pixels:
        found = find_outline(lit(values))
        if values.shape != (pixels, pixels):
            outline = outline if found.near(outline, 0.4) else found
        elif found.diameter < 0.95 * pixels - 1:
            warn(
                f"{stored.label} already has the pupil's size, so D is its full {pixels} pixels, but its "
                f"aperture spans {found.diameter:.4g}; if that is D, set `{key}.diameter_pixels`"
            )
    elif pupil and not mask.diameter_pixels and _shape(pupil) == values.shape:
        outline = _placed(pupil, pixels, "pupil.mask", is_pupil=True)[1]
    elif values.shape[0] != values.shape[1] and not mask.diameter_pixels:
        raise InputError(
            f"{stored.label} has shape {values.shape}, which is not square; set `{key}.diameter_pixels`"
        )
    return values, outline.placed(mask)


def _shape(pupil: MaskFile) -> tuple[int, ...]:
    return y_before_x(open_file(pupil, "pupil.mask", ndim=2)).shape


def _binned(values: Array, outline: Outline, mask: MaskFile, pixels: int) -> Array:
    if not is_square(mask):
        return _turn(values, outline, mask, pixels)
    rows = _areas(values.shape[0], outline.y, outline.diameter, pixels)
    columns = _areas(values.shape[1], outline.x, outline.diameter, pixels)
    return np.ascontiguousarray(orient(rows @ values @ columns.T, mask))


def _transmission(values: Array, mask: MaskFile, stored: StoredArray, is_pupil: bool) -> Array:
    eight_bit = values.dtype == np.uint8 or stored.ceiling == 255
    values = np.nan_to_num(values.astype(np.result_type(values, float)), posinf=0, neginf=0)
    if np.iscomplexobj(values) and not values.imag.any():
        values = values.real
    peak = float(np.abs(values).max())
    if not peak:
        raise InputError(f"{stored.label} is zero everywhere; give a mask that lets light through")
    if mask.full_scale:
        values = values / mask.full_scale
    elif (stored.units or "").lower() in ("%", "percent"):
        values = values / 100
    elif peak > _MEASURED_EXCESS:
        if is_pupil or np.isin(values, (0, peak)).all():
            values = values / peak  # the light through the pupil is normalised, so its scale is immaterial
        elif eight_bit:
            values = values / 255
        else:
            raise InputError(
                f"{stored.label} reaches {peak:g}, but a transmission is at most 1; "
                f"set `{stored.key}.full_scale` to the value that stands for 1"
            )
    if mask.quantity == "amplitude":
        return values
    if np.iscomplexobj(values) or values.min() < -0.1 * values.max():
        raise InputError(
            f"{stored.label} has negative or complex values, so is no intensity; write `quantity: amplitude`"
        )
    return np.asarray(np.sqrt(values.clip(0)))


def _areas(size: int, centre: float, diameter: float, pixels: int) -> Array:
    """(pupil sample, file pixel): the share of each sample's width that each pixel covers."""
    edges = centre + (np.arange(pixels + 1) - pixels / 2) * (diameter / pixels)
    covered = np.clip(edges[:, None] - (np.arange(size) - 0.5), 0, 1)
    return np.asarray(np.diff(covered, axis=0) * pixels / diameter).round(12)


def _turn(values: Array, outline: Outline, mask: MaskFile, pixels: int) -> Array:
    """At an oblique angle, average over sub-samples finer than the file's pixels."""
    fine = min(2 * math.ceil(outline.diameter / pixels) + 1, 4096 // pixels)
    matrix = orientation_matrix(mask).T[::-1, ::-1] * outline.diameter / (pixels * fine)
    offset = (outline.y, outline.x) - matrix @ np.full(2, (pixels * fine - 1) / 2)
    samples = ndimage.affine_transform(
        values, matrix, offset, (pixels * fine,) * 2, order=0, mode="grid-constant"
    )
    return np.asarray(samples.reshape(pixels, fine, pixels, fine).mean(axis=(1, 3)))
