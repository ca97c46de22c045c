"""The pupil and the Lyot stop as arrays."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.files import MaskFile
from millispeckle.config.instrument import Pupil, Spiders, Stop
from millispeckle.errors import InputError
from millispeckle.optics import grid


def build_pupil(pupil: Pupil) -> Array:
    """Field transmission (y, x), real or complex."""
    outline = grid.annulus(pupil.pixels, np.inf if pupil.mask else 1.0, pupil.obstruction)
    return _aperture(outline, pupil.mask, pupil.spiders, "pupil")


def build_stop(stop: Stop, pixels: int) -> Array:
    """Field transmission (y, x) of a Lyot stop."""
    outline = grid.annulus(pixels, np.inf if stop.mask else stop.outer, stop.inner)
    return _aperture(outline, stop.mask, stop.spiders, "coronagraph.lyot.stop")


def build_mask(mask: MaskFile, pixels: int, key: str) -> Array:
    """A transmission map from a file. Only a pupil's own outline says where the diameter lies."""
    from millispeckle.wavefronts.maps import read_mask

    return read_mask(mask, pixels, key, is_pupil=key == "pupil.mask")


def _aperture(outline: Array, mask: MaskFile | None, vanes: Spiders | None, key: str) -> Array:
    pixels = len(outline)
    if mask:
        outline = outline * build_mask(mask, pixels, f"{key}.mask")
    if vanes:
        outline = outline * grid.spiders(pixels, vanes.count, vanes.width, vanes.angle_deg)
    if not outline.any():
        raise InputError(f"{key}: no sample lets light through; open the aperture or raise pupil.pixels")
    return outline
