"""Wavefronts stored as modal coefficients or as slopes."""

import math
from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.files import open_file
from millispeckle.config.wavefronts import Recorded
from millispeckle.errors import InputError
from millispeckle.files import StoredArray
from millispeckle.limits import MAX_BASIS_VALUES, MAX_MODES
from millispeckle.optics.bases.zernike import zernike
from millispeckle.optics.grid import pupil_grid
from millispeckle.wavefronts.axes import ambiguous, check_sides, frames_first
from millispeckle.wavefronts.layout import check_grid, match, open_aperture, read_aperture
from millispeckle.wavefronts.maps import maps_aperture, resample_all
from millispeckle.wavefronts.orientation import orientation_matrix
from millispeckle.wavefronts.products import with_units
from millispeckle.wavefronts.telemetry import Telemetry
from millispeckle.wavefronts.vectors import Vectors, finite, minus_reference

_END = {"first": 0, "last": -1}


def open_modal(source: Recorded, key: str) -> Telemetry:
    """Coefficients with `basis`, or slopes with `reconstructor` and perhaps `basis`."""
    mask = open_aperture(source.mask, key) if source.mask else None
    matrix = basis = None
    if file := source.reconstructor:
        matrix = open_file(file, f"{key}.reconstructor", ndim=2 if source.basis else (2, 3))
    if source.basis and source.basis.file:
        basis = open_file(source.basis.file, f"{key}.basis.file", ndim=(2, 3))
    first = matrix or basis
    notes: list[str] = []
    widths = {first.shape[0], first.shape[-1]} if first else None
    vectors = Vectors(source, widths, key, notes, "reconstructor" if matrix else "basis")
    values = open_file(source, key, ndim=(2, 3) if matrix else 2, arrange=vectors.arranged, by_time=True)
    values = vectors.finished(values)
    if source.reference:
        values = minus_reference(values, open_file(source.reference, f"{key}.reference"))
    telemetry = Telemetry(values, None, mask=mask, notes=notes)
    if matrix and source.reconstructor:
        matrix = _inputs_first(matrix, values.shape[1], source.reconstructor.slope_axis, "slope")
        if not source.basis:
            return with_units(replace(telemetry, basis=as_maps(matrix, mask, key)), source, key, slopes=True)
        telemetry = replace(telemetry, matrices=(matrix,))
    return with_units(with_basis(telemetry, source, key, basis), source, key, slopes=bool(matrix))


def with_basis(
    telemetry: Telemetry, source: Recorded, key: str, basis: StoredArray | None = None
) -> Telemetry:
    """Attach the config's basis to a record that yields coefficients."""
    assert source.basis is not None
    count = telemetry.modes
    if source.basis.grid:
        return replace(telemetry, basis=_points(count, source.basis.grid, telemetry.values, key))
    if source.basis.zernike:
        if source.basis.zernike.first + count - 1 > MAX_MODES:
            raise InputError(
                f"{telemetry.values.label} has {count:,} coefficients a frame, past the limit of Zernike "
                f"{MAX_MODES}; check `{key}.time_axis`"
            )
        return replace(telemetry, basis=source.basis.zernike.first)
    assert source.basis.file is not None
    basis = basis or open_file(source.basis.file, f"{key}.basis.file", ndim=(2, 3))
    basis = _inputs_first(basis, count, source.basis.file.mode_axis, "mode")
    return replace(telemetry, basis=as_maps(basis, telemetry.mask, key))


def _points(count: int, side: int, values: StoredArray, key: str) -> StoredArray:
    """A map for each of the `count` points nearest the middle of a grid."""
    if count not in (sizes := discs(side)):
        nearest = " or ".join(map(str, sorted(sorted(sizes, key=lambda size: abs(size - count))[:2])))
        raise InputError(
            f"{values.label} has {count} values a frame, but a disc on a grid of {side} holds {nearest}; "
            f"check `{key}.columns`, or give the points in `{key}.mask` in place of `{key}.basis`"
        )

    def rows(_: int, start: int, stop: int) -> Array:
        return np.eye(stop - start, count, start)

    points = StoredArray(values.path, "grid", (count, count), rows, key=values.key)
    return unflattened(points, _radii(side) <= sizes[count])


def discs(side: int) -> dict[int, float]:
    """The radius of each disc about the middle of a grid, by its number of points."""
    rings, sizes = np.unique(_radii(side), return_counts=True)
    return dict(zip(np.cumsum(sizes).tolist(), rings.tolist(), strict=True))


def _radii(side: int) -> Array:
    return np.asarray(np.hypot(*(np.indices((side, side)) - (side - 1) / 2)).round(9))


def _inputs_first(array: StoredArray, count: int, choice: str | None, what: str) -> StoredArray:
    """A matrix or a stack of maps, with the axis of length `count` first."""
    fitting = [end for end, axis in _END.items() if array.shape[axis] == count and choice in (None, end)]
    if not fitting:
        raise InputError(
            f"{array.label} has shape {array.shape}, but the frames have {count} {what}s each; "
            "give the one that belongs to them"
        )
    setting = f"{array.key}.{what}_axis"
    if array.ndim == 3:
        return frames_first(fitting[0] if len(fitting) == 1 else None, setting, f"{what}s")(array)
    if len(fitting) > 1:
        raise ambiguous(array, setting, f"{what}s")
    return array.along(_END[fitting[0]])


def as_maps(array: StoredArray, mask: StoredArray | None, key: str) -> StoredArray:
    """(mode, y, x) from that, or from (mode, pixel) over a mask's open pixels or a whole square."""
    if array.ndim == 2:
        side = math.isqrt(array.shape[1])
        inside = read_aperture(mask) if mask else np.ones((side, side), bool)
        if array.shape[1] not in (inside.sum(), inside.size):
            found = f"the mask has {inside.sum()} open of {inside.size}" if mask else "that is not a square"
            raise InputError(
                f"{array.label} gives {array.shape[1]} values a frame, but {found}; set `{key}.mask` to the "
                f"pixels that they belong to, or `{key}.basis` if they are modal coefficients"
            )
        array = unflattened(array, inside)
    check_sides(array)
    if mask:
        check_grid(mask, array.shape[1:], "modes")
    return array


def unflattened(vectors: StoredArray, inside: Array) -> StoredArray:
    """Maps from vectors that run, row by row, over all of a grid or over its pixels `inside`."""

    def fetch(_: int, start: int, stop: int) -> Array:
        values = vectors[start:stop]
        if values.shape[1] == inside.size:
            return values.reshape(len(values), *inside.shape)
        maps = np.full((len(values), *inside.shape), np.nan, np.result_type(values, np.float32))
        maps[:, inside] = values
        return maps

    return replace(vectors, shape=(len(vectors), *inside.shape), dims=None, fetch=fetch)


def check_basis_size(telemetry: Telemetry, pixels: int) -> None:
    """Refuse a basis that would not fit in memory on the pupil's grid."""
    count = telemetry.modes
    if telemetry.basis is not None and count * pixels**2 > MAX_BASIS_VALUES:
        raise InputError(
            f"{telemetry.values.label}: {count:,} modes on a pupil of {pixels} pixels are over the limit of "
            f"{MAX_BASIS_VALUES:,} values; lower pupil.pixels"
        )


class ModalScreens:
    """Turns a record's vectors into real coefficients of `maps` on the pupil's grid, in its own unit."""

    def __init__(
        self, telemetry: Telemetry, source: Recorded, pupil: Array, notes: list[str], spans_grid: bool
    ) -> None:
        self._steps = [finite(matrix) for matrix in telemetry.matrices]
        basis = telemetry.basis
        if isinstance(basis, StoredArray):
            valid = maps_aperture(basis, telemetry.mask, pupil, source)
            resample = match(valid, source, pupil, basis.label, notes, spans_grid=spans_grid)
            modes = resample_all(basis, resample, pupil)
        else:
            assert basis is not None
            count = telemetry.modes
            x, y = np.tensordot(orientation_matrix(source).T, pupil_grid(len(pupil)), 1)
            modes = np.array([zernike(basis + index, x, y) for index in range(count)])
        # The coefficients are taken where the chain is narrowest, and the rest of it goes into the maps.
        widths = [*map(len, self._steps), len(modes)]
        while len(self._steps) > np.argmin(widths):
            modes = np.tensordot(self._steps.pop(), modes, 1)
        self._complex = np.result_type(telemetry.values.dtype, *self._steps).kind == "c"
        self.maps = np.concatenate([modes, 1j * modes]) if self._complex else modes

    def __call__(self, vectors: Array) -> tuple[Array, dict[str, Array]]:
        """The coefficients, and which frames are `dead`: not finite, or all zero."""
        dead = np.asarray(~np.isfinite(vectors).all(axis=1) | ~vectors.any(axis=1))
        values = np.where(dead[:, None], 0.0, vectors)
        for matrix in self._steps:
            values = values @ matrix
        return np.hstack([values.real, values.imag]) if self._complex else values, {"dead": dead}
