"""The pupil and the Lyot stop as arrays."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.files import MaskFile
from millispeckle.config.instrument import Pupil, Spiders, Stop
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
    field, power = _aperture(outline, pupil.mask, pupil.spiders, "pupil")
    return field, None if np.allclose(power, np.abs(field) ** 2, atol=1e-9) else power


def build_stop(stop: Stop, pixels: int, key: str) -> Array:
    """Field transmission (y, x) of a Lyot stop."""
    outline = grid.annulus(pixels, np.inf if stop.mask else stop.outer, stop.inner)
    return _aperture(outline, stop.mask, stop.spiders, key)[0]


def build_mask(mask: MaskFile, pixels: int, key: str) -> Array:
    """A transmission map from a file."""
    from millispeckle.wavefronts.masks import read_mask

    return read_mask(mask, pixels, key, is_pupil=False)[0]


def _aperture(outline: Array, mask: MaskFile | None, vanes: Spiders | None, key: str) -> tuple[Array, Array]:
    pixels = len(outline)
    if vanes:
        outline = outline * grid.spiders(pixels, vanes.count, vanes.width, vanes.angle_deg)
    field = power = outline
    if mask:
        from millispeckle.wavefronts.masks import read_mask

        # Only a pupil's own outline says where the diameter lies.
        field, power = (outline * part for part in read_mask(mask, pixels, f"{key}.mask", key == "pupil"))
    if not field.any():
        raise InputError(f"{key}: no sample lets light through; open the aperture or raise pupil.pixels")
    return field, power
