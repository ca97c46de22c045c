"""Wavefronts stored as modal coefficients or as slopes."""

import math
from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.files import phase_unit
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import InputError
from millispeckle.files import StoredArray, open_array
from millispeckle.limits import MAX_BASIS_VALUES, MAX_MODES
from millispeckle.optics.bases.zernike import zernike
from millispeckle.optics.grid import pupil_grid
from millispeckle.wavefronts.axes import ambiguous, check_sides, frames_first, named_axis
from millispeckle.wavefronts.layout import match, open_aperture, read_aperture
from millispeckle.wavefronts.maps import maps_aperture, resample_all
from millispeckle.wavefronts.orientation import orientation_matrix
from millispeckle.wavefronts.telemetry import Telemetry, flattened
from millispeckle.wavefronts.units import stated_unit

_END = {"first": 0, "last": -1}


def open_modal(source: WavefrontSource, key: str) -> Telemetry:
    """Coefficients with `basis`, or slopes with `reconstructor` and perhaps `basis`."""
    assert source.path is not None
    mask = open_aperture(source.mask, key) if source.mask else None
    matrix = basis = None
    if file := source.reconstructor:
        ndim = 2 if source.basis else (2, 3)
        matrix = open_array(file.path, file.variable, key=f"{key}.reconstructor", ndim=ndim)
    if source.basis and source.basis.file:
        basis = open_basis(source, key)
    first = matrix or basis
    widths = {first.shape[0], first.shape[-1]} if first else None

    def arrange(array: StoredArray) -> StoredArray:
        return flattened(array.along(_time_axis(array, source, widths, key)))

    values = open_array(source.path, source.variable, key=key, ndim=(2, 3) if matrix else 2, arrange=arrange)
    values, unit = flattened(values), stated_unit(values)
    count, matrices = values.shape[1], []
    if matrix and source.reconstructor:
        matrix = _inputs_first(matrix, count, source.reconstructor.slope_axis, "slope")
        # The slopes' unit is not that of the phase, but the reconstructor's (nm, or nm/arcsec) leads to it.
        numerator = (stated_unit(matrix) or "").partition("/")[0].partition(" per ")[0]
        unit = numerator if phase_unit(numerator) else None
        if not source.basis:
            return Telemetry(values, unit, basis=as_maps(matrix, mask, key), mask=mask)
        count, matrices = matrix.shape[1], [matrix]
    return with_basis(Telemetry(values, unit, tuple(matrices), mask=mask), count, source, key, basis)


def open_basis(source: WavefrontSource, key: str) -> StoredArray:
    """The file of modes, with its axes as stored."""
    assert source.basis is not None and source.basis.file is not None
    file = source.basis.file
    return open_array(file.path, file.variable, key=f"{key}.basis.file", ndim=(2, 3))


def with_basis(
    telemetry: Telemetry, count: int, source: WavefrontSource, key: str, basis: StoredArray | None = None
) -> Telemetry:
    """Attach the config's basis to a record that yields `count` coefficients a frame."""
    assert source.basis is not None
    if source.basis.zernike:
        if source.basis.zernike.first + count - 1 > MAX_MODES:
            raise InputError(
                f"{telemetry.values.label} has {count:,} coefficients a frame, past the limit of Zernike "
                f"{MAX_MODES}; check `{key}.time_axis`"
            )
        return replace(telemetry, basis=source.basis.zernike.first)
    assert source.basis.file is not None
    basis = basis or open_basis(source, key)
    basis = _inputs_first(basis, count, source.basis.file.mode_axis, "mode")
    unit = telemetry.unit or stated_unit(basis)
    if telemetry.unit and phase_unit(stated_unit(basis) or "") and not source.units:
        raise InputError(
            f"{basis.label} states the unit '{basis.units}' and its coefficients '{telemetry.unit}'; "
            f"set `{key}.units` to the unit of their product"
        )
    return replace(telemetry, unit=unit, basis=as_maps(basis, telemetry.mask, key))


def _time_axis(array: StoredArray, source: WavefrontSource, widths: set[int] | None, key: str) -> int:
    if source.time_axis:
        return _END[source.time_axis]
    if (axis := named_axis(array)) is not None:
        return axis
    ends = (0, array.ndim - 1)
    if widths is None:  # Zernikes: any number will do, but a record has far more frames than modes
        fitting = [axis for axis in ends if array.shape[1 - axis] <= array.shape[axis] / 2]
    else:
        fitting = [axis for axis in ends if array.size // array.shape[axis] in widths]
        if not fitting:
            other = "reconstructor" if source.reconstructor else "basis"
            raise InputError(
                f"{array.label} has shape {array.shape}, but the {other} takes "
                f"{' or '.join(map(str, sorted(widths)))} values a frame; give the {other} that belongs to it"
            )
    if len(fitting) != 1:
        raise ambiguous(array, f"{key}.time_axis", "frames")
    return fitting[0]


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
        return frames_first(array, fitting[0] if len(fitting) == 1 else None, setting, f"{what}s")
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
    if mask and mask.shape != array.shape[1:]:
        raise InputError(
            f"{mask.label} has shape {mask.shape}, but the modes have {array.shape[1:]}; "
            "give the mask on the same grid as the modes"
        )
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
        self, telemetry: Telemetry, source: WavefrontSource, pupil: Array, notes: list[str], spans_grid: bool
    ) -> None:
        self._steps = [_finite(matrix) for matrix in telemetry.matrices]
        self._reference = 0 if telemetry.reference is None else _finite(telemetry.reference).ravel()
        basis = telemetry.basis
        if isinstance(basis, StoredArray):
            valid = maps_aperture(
                basis, read_aperture(telemetry.mask) if telemetry.mask else None, pupil, source
            )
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
        values = np.where(dead[:, None], 0.0, vectors - self._reference)
        for matrix in self._steps:
            values = values @ matrix
        return np.hstack([values.real, values.imag]) if self._complex else values, {"dead": dead}


def _finite(array: StoredArray) -> Array:
    values = array.read()
    if not np.isfinite(values).all():
        raise InputError(f"{array.label}: '{array.name}' holds NaN or infinity; replace these with zeros")
    return values.astype(np.result_type(values, float))
