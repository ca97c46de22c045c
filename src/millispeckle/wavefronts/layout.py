"""Matching the aperture in a file of phase to the experiment's pupil."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.files import ArrayFile, PhaseValues, open_file
from millispeckle.errors import InputError
from millispeckle.files import StoredArray
from millispeckle.wavefronts.aperture import Outline, find_outline, hull, lit
from millispeckle.wavefronts.axes import check_sides, y_before_x
from millispeckle.wavefronts.orientation import is_square, orient
from millispeckle.wavefronts.resampling import Resampler, pupil_outline


def open_aperture(mask: ArrayFile, key: str) -> StoredArray:
    """The `mask` beside a file of phase."""
    stored = y_before_x(open_file(mask, f"{key}.mask", ndim=2))
    check_sides(stored)
    return stored


def check_grid(mask: StoredArray, shape: tuple[int, ...], maps: str = "phase maps") -> None:
    """Refuse a mask that has another shape than its maps."""
    if mask.shape != shape:
        raise InputError(
            f"{mask.label} has shape {mask.shape}, but the {maps} have {shape}; "
            f"give the mask on the same grid as the {maps}"
        )


def read_aperture(stored: StoredArray) -> Array:
    """Where a mask is open. One that is set around an aperture, as NumPy's masks are, is inverted."""
    values = np.abs(np.nan_to_num(stored.read() * 1.0, posinf=0, neginf=0))
    if not values.any():
        raise InputError(f"{stored.label} is zero everywhere; give a mask that is non-zero in the aperture")
    inside = lit(values)
    if inside[[0, 0, -1, -1], [0, -1, 0, -1]].all() and (~inside).mean() > 0.1:
        rest = ~inside
        if rest.sum() > 0.7 * hull(rest).sum():
            return np.asarray(rest)
    return inside


def match(
    valid: Array,
    settings: PhaseValues,
    pupil: Array,
    label: str,
    notes: list[str],
    *,
    spans_grid: bool = False,
) -> Resampler:
    """The resampler that lays the aperture `valid` on the pupil, rim to rim.

    With `spans_grid`, or a diameter in `settings`, D is the width of the pupil's grid whatever its outline.
    """
    if valid.sum() < 6:
        raise InputError(f"{label} has data in only {valid.sum()} pixel(s); check the file and its `mask`")
    source, grid = find_outline(valid).placed(settings), Outline.spanning(pupil.shape)
    if source.diameter > 2 * max(valid.shape):
        raise InputError(
            f"{label}: a diameter of {source.diameter:g} pixels is far more than its {max(valid.shape)}; "
            "give `diameter_pixels` in the file's own pixels"
        )
    stated = settings.diameter_pixels or settings.centre
    target = grid if spans_grid or settings.diameter_pixels or valid.all() else pupil_outline(pupil)
    if not stated and _shares_grid(valid, source, settings, pupil):
        source = target = grid
    resampler = Resampler(valid, source, settings, pupil, target)
    if not resampler.overlaps:
        raise InputError(f"{label} has no data where the pupil is open; check `centre` and `diameter_pixels`")

    extents = [int(np.ptp(axis)) + 1 for axis in valid.nonzero()]
    if max(extents) > 1.25 * min(extents) and not stated:
        notes.append(
            f"{label}: the aperture is {extents[1]} by {extents[0]} pixels, far from round; D is taken as "
            f"{source.diameter:g}; check the order of the axes, or set `diameter_pixels` and `centre`"
        )
    if resampler.holes:
        notes.append(
            f"{label} has holes in its aperture, {resampler.holes} pixel(s) in all; they were filled"
        )
    if resampler.uncovered:
        notes.append(
            f"{label} leaves {100 * resampler.uncovered:.2g}% of the pupil uncovered, which was filled "
            "from the phase around it; if the telescope has an obstruction or spiders there, "
            "describe them under `pupil`"
        )
    return resampler


def _shares_grid(valid: Array, source: Outline, settings: PhaseValues, pupil: Array) -> bool:
    """Whether the maps already are on the pupil's grid, so that nothing should move."""
    if valid.shape != pupil.shape:
        return False
    grid = Outline.spanning(pupil.shape)
    if source.near(grid, 0.3):
        return True
    if is_square(settings):
        valid = orient(valid, settings)
    own, found = find_outline(valid), find_outline(lit(pupil))
    return own.near(found, 0.3) or (own.near(found, 1.2) and bool(valid[lit(pupil)].all()))
