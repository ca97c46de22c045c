"""The measured PSF: read, centred, and evaluated between its pixels."""

from typing import Any

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.config.files import open_file
from millispeckle.config.psf import PsfFile
from millispeckle.errors import InputError
from millispeckle.limits import MAX_CAMERA_PIXELS

FINE = 8
"""Samples per pixel in `Psf.table`."""

_WINGS = 16  # FWHM out to which the image is kept: an Airy pattern is down to 1e-5 there
_NARROWEST = 1.4  # pixels of FWHM; a single lit pixel comes out at 1.2


class Psf:
    """An image of unit total. Offsets from its centre are complex numbers x + iy, in pixels."""

    def __init__(self, image: Array, centre: complex | None = None, label: str = "psf") -> None:
        known = np.isfinite(image)
        image = np.where(known, image, 0).astype(float)
        self.total = float(image.sum())
        """Of the image as it was given."""
        if not self.total > 0:
            raise InputError(
                f"{label} adds up to {self.total:g}; give the star's image, with only the sky taken off"
            )
        core, found = _core(image)
        _check(core, known, found, centre, label)
        self.centre = centre = found if centre is None else centre
        """In the image as it was given."""
        edges = np.array([centre.imag, centre.real])
        self.half = int(min(max(*edges, *(image.shape - edges)), _WINGS * _diameter(core))) + 2
        """Pixels from the centre to the edge of `table`, where it is 0."""
        axis = np.arange(-self.half * FINE, self.half * FINE + 1) / FINE
        places = np.meshgrid(axis + centre.imag, axis + centre.real, indexing="ij")
        fine = scipy.ndimage.map_coordinates(image / self.total, places, order=5, mode="grid-constant")
        self.table = np.pad(fine[2:-2, 2:-2], 2)
        self.fwhm = _diameter(_above_half(self.table, (self.half * FINE,) * 2)) / FINE
        """In pixels: the diameter of a disc as large as the part above half of the peak."""
        if self.fwhm < _NARROWEST:
            raise InputError(
                f"{label} has a core {self.fwhm:.1f} pixels wide, which is too coarse to shift between "
                "pixels; give frames and a PSF with about 2 pixels or more across the core"
            )

    def __call__(self, offsets: Array) -> Array:
        """The share of a source's flux in pixels at these offsets from it."""
        return self.with_slope(offsets)[0]

    def with_slope(self, offsets: Array) -> tuple[Array, Array]:
        """Those values, interpolated linearly in `table`, and their slopes as ∂/∂x + i ∂/∂y."""
        side, flat = len(self.table), self.table.ravel()
        x, y = (
            np.clip(FINE * (part + self.half), 0, side - 1 - 1e-9) for part in (offsets.real, offsets.imag)
        )
        columns, rows = x.astype(np.intp), y.astype(np.intp)
        x, y, index = x - columns, y - rows, rows * side + columns
        first, right, above = flat[index], flat[index + 1], flat[index + side]
        twist = flat[index + side + 1] - right - above + first
        along_x, along_y = right - first + y * twist, above - first + x * twist
        return first + x * (right - first) + y * along_y, FINE * (along_x + 1j * along_y)


def read_psf(file: PsfFile) -> Psf:
    """Raise `InputError` for an image that cannot be a star's."""
    stored = open_file(file, "psf", ndim=2)
    if stored.dtype.kind == "c" or max(stored.shape) > MAX_CAMERA_PIXELS:
        raise InputError(
            f"{stored.label} is {stored.dtype} of shape {stored.shape}; "
            f"give an image of real counts, at most {MAX_CAMERA_PIXELS} pixels a side"
        )
    return Psf(stored.read(), complex(file.centre.x, file.centre.y) if file.centre else None, stored.label)


def _core(image: Array) -> tuple[Array, complex]:
    """The pixels around the peak that pass half of it, and their centroid. A hot pixel is no peak."""
    smooth = scipy.ndimage.median_filter(image, 3, mode="constant")
    around = scipy.ndimage.binary_dilation(smooth == smooth.max(), np.ones((3, 3)))
    peak = np.unravel_index(np.argmax(np.where(around, image, -np.inf)), image.shape)
    core = _above_half(image, peak)
    # Weights that fall to 0 at a quarter of the peak keep the centroid from jumping with the pixel grid.
    weights = scipy.ndimage.binary_dilation(core, np.ones((3, 3))) * np.maximum(image - image[peak] / 4, 0)
    y, x = scipy.ndimage.center_of_mass(weights) if weights.any() else peak
    return core, complex(x, y)


def _above_half(image: Array, peak: tuple[Any, ...]) -> Array:
    parts = scipy.ndimage.label(image >= image[peak] / 2)[0]
    return parts == parts[peak]


def _diameter(area: Array) -> float:
    return 2 * float(np.sqrt(area.sum() / np.pi))


def _check(core: Array, known: Array, found: complex, stated: complex | None, label: str) -> None:
    where = f"({found.real:.1f}, {found.imag:.1f})"
    if core.sum() > core[1:-1, 1:-1].sum():
        raise InputError(
            f"{label} has its peak at {where}, and is still above half of it at the edge; "
            "give an image that holds the star's whole core, with the sky taken off"
        )
    if not known[scipy.ndimage.binary_dilation(core)].all():
        raise InputError(f"{label} has NaN or infinity in the star's core, near {where}; fill those pixels")
    if stated is not None and abs(stated - found) > _diameter(core):
        raise InputError(
            f"psf.centre: ({stated.real:g}, {stated.imag:g}) is outside the star's core, at {where}; "
            "give the column as x and the row as y, counted from 0, or leave the key out"
        )
