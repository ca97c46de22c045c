"""Static maps from files, on the pupil's grid: aberrations and modes."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.files import PhaseFile, Placement, open_file
from millispeckle.errors import InputError, warn
from millispeckle.files import StoredArray
from millispeckle.limits import MAX_BASIS_VALUES
from millispeckle.wavefronts.aperture import Outline, find_outline, holds_data
from millispeckle.wavefronts.axes import check_sides, frames_first
from millispeckle.wavefronts.layout import check_grid, match, open_aperture, read_aperture
from millispeckle.wavefronts.resampling import Resampler
from millispeckle.wavefronts.sequence import LARGEST_RMS, SMALLEST_RMS
from millispeckle.wavefronts.units import resolve_unit, signed_scale, stated_unit, to_radians

_BLOCK_VALUES = 2**20


def read_phase_maps(
    file: PhaseFile, pupil: Array, wavelength_nm: float, key: str, *, unitless_ok: bool = False
) -> Array:
    """(map, y, x) in radians, piston kept, 0 outside the pupil. With `unitless_ok`, pure numbers pass."""
    arrange = frames_first(file.map_axis, f"{key}.map_axis", "maps")
    stored = open_file(file, key, ndim=(2, 3), arrange=arrange)
    check_sides(stored)
    if len(stored) * pupil.size > MAX_BASIS_VALUES:
        raise InputError(
            f"{stored.label} holds {len(stored):,} maps, over the limit of "
            f"{MAX_BASIS_VALUES // pupil.size:,} on a pupil of {len(pupil)} pixels; give fewer"
        )
    notes: list[str] = []
    factor, unit = signed_scale(file, stored), None
    if file.units or stated_unit(stored) or not unitless_ok:
        unit = resolve_unit(file, stated_unit(stored), stored.label, key, notes)
        factor = to_radians(file, unit, stored, wavelength_nm, notes)

    if mask := open_aperture(file.mask, key) if file.mask else None:
        check_grid(mask, stored.shape[1:])
    resample = match(maps_aperture(stored, mask, pupil, file), file, pupil, stored.label, notes)
    maps = resample_all(stored, resample, pupil)
    maps *= factor
    if unit and not unitless_ok:
        _check_size(maps[0][pupil != 0], stored.label, unit, key)
    for note in notes:
        warn(note)
    return maps


def _check_size(phase: Array, label: str, unit: str, key: str) -> None:
    rms = float(phase.std())
    if rms > LARGEST_RMS or 1e-6 * abs(phase.mean()) < rms < SMALLEST_RMS:  # a flat map is what it says
        raise InputError(
            f"{label} has {rms:.3g} rad rms when read as {unit}, which no optics have; correct `{key}.units`"
        )


def resample_all(stored: StoredArray, resample: Resampler, pupil: Array) -> Array:
    """Every map of a stack, read a few at a time."""
    step = max(1, _BLOCK_VALUES // max(stored.size // len(stored), pupil.size))
    maps = np.empty((len(stored), *pupil.shape), np.result_type(stored.dtype, float))
    resample.extension.expect(len(stored))
    for start in range(0, len(stored), step):
        maps[start : start + step] = resample(stored[start : start + step])
    return maps


def maps_aperture(stored: StoredArray, mask: StoredArray | None, pupil: Array, placed: Placement) -> Array:
    """The pixels where a stack of maps has data. One map may be zero where another is not."""
    used, finite = np.zeros(stored.shape[1:], bool), np.ones(stored.shape[1:], bool)
    step = max(1, _BLOCK_VALUES // used.size)
    for start in range(0, len(stored), step):
        block = stored[start : start + step]
        used |= holds_data(block).any(axis=0)
        finite &= np.isfinite(block).all(axis=0)
    if mask is not None:
        return np.asarray(finite & read_aperture(mask))
    if not used.any() or not finite[[0, 0, -1, -1], [0, -1, 0, -1]].any():
        return np.asarray(finite)  # NaN marks the outside
    if placed.diameter_pixels:
        outline = Outline.spanning(used.shape).placed(placed)
        return np.asarray(finite if find_outline(used).diameter < 0.8 * outline.diameter else used & finite)
    # A few pokes or one segment are no aperture: there, zero is a value like any other.
    found, grid = find_outline(used), Outline.spanning(used.shape)
    sparse = used.sum() < 0.4 * np.pi * found.diameter**2 / 4 or found.diameter < 0.2 * grid.diameter
    if sparse or (used.shape == pupil.shape and not found.near(grid, 0.2 * grid.diameter)):
        return np.asarray(finite)
    return np.asarray(used & finite)
