"""The pupil and the Lyot stop as arrays."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.files import MaskFile
from millispeckle.config.instrument import Pupil, Stop
from millispeckle.errors import InputError
from millispeckle.optics import grid


def build_pupil(pupil: Pupil) -> Array:
    """Field transmission (y, x), real or complex."""
    return build_pupil_and_power(pupil)[0]


def build_pupil_and_power(pupil: Pupil) -> tuple[Array, Array | None]:
    """The field's transmission, and the light's where that is more than its square.

    A sample that a vane half covers passes half the field and half the light, not a quarter. The rest goes
    to angles beyond the grid's reach, and still counts as light through the pupil.
    """
    outline = grid.annulus(pupil.pixels, np.inf if pupil.mask else 1.0, pupil.obstruction)
    field, power = _aperture(outline, pupil, pupil, "pupil")
    return field, None if np.allclose(power, np.abs(field) ** 2, atol=1e-9) else power


def build_stop(stop: Stop, pupil: Pupil, key: str) -> Array:
    """Field transmission (y, x) of a Lyot stop."""
    outline = grid.annulus(pupil.pixels, np.inf if stop.mask else stop.outer, stop.inner)
    return _aperture(outline, stop, pupil, key)[0]


def build_mask(mask: MaskFile, pupil: Pupil, key: str) -> Array:
    """A transmission map from a file."""
    from millispeckle.wavefronts.masks import read_mask

    return read_mask(mask, pupil.pixels, key, is_pupil=False, pupil=pupil.mask)[0]


def _aperture(outline: Array, own: Pupil | Stop, pupil: Pupil, key: str) -> tuple[Array, Array]:
    pixels, mask, vanes = len(outline), own.mask, own.spiders
    if vanes:
        outline = outline * grid.spiders(pixels, vanes.count, vanes.width, vanes.angle_deg)
    field = power = outline
    if mask:
        from millispeckle.wavefronts.masks import read_mask

        # Only a pupil's own outline says where the diameter lies.
        parts = read_mask(mask, pixels, f"{key}.mask", own is pupil, pupil.mask)
        field, power = (outline * part for part in parts)
    if not field.any():
        raise InputError(f"{key}: no sample lets light through; open the aperture or raise pupil.pixels")
    return field, power
