"""Reading an array as wavefronts, or as a static map."""

import math
import warnings
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import InputError
from millispeckle.files import StoredArray
from millispeckle.inspection.reading import Reading
from millispeckle.units import NANOMETRES, phase_unit, tilt_unit
from millispeckle.wavefronts.aperture import find_outline, hull
from millispeckle.wavefronts.axes import named_axis
from millispeckle.wavefronts.ingest import PLAUSIBLE_RMS, open_wavefronts
from millispeckle.wavefronts.sources import open_telemetry
from millispeckle.wavefronts.units import stated_unit

EXPERIMENT = ("experiments", "mine")
WAVEFRONTS = ("wavefronts", "mine")
_TRIED_FRAMES = 256
_TRIED_MODES = 500


def aperture_facts(valid: Array) -> list[str]:
    """The aperture in words."""
    if valid.all():
        return ["no aperture is marked, so the array's width is taken as D"]
    if not valid.any():
        return ["it holds only zeros or NaN"]
    outline, filled = find_outline(valid), hull(valid)
    facts = [
        f"aperture: {outline.diameter:.4g} pixels across, centred on x = {outline.x:.4g}, y = {outline.y:.4g}"
    ]
    y, x = valid.nonzero()
    nearest = float(np.hypot(x - outline.x, y - outline.y).min())
    if nearest > 1.5:
        blocked = (filled & ~valid) & (
            np.hypot(*(np.indices(valid.shape).T - (outline.y, outline.x)).T) < nearest + 1
        )
        facts.append(
            f"central obstruction: about {2 * math.sqrt(blocked.sum() / math.pi) / outline.diameter:.2f} D"
        )
    return facts


def with_unit(reading: Reading, array: StoredArray, rms: float, tilts: bool = False) -> Reading:
    """Add the unit: the file's, or else a proposal from the size, marked as one. `tilts` may be angles."""
    unit = stated_unit(array) or ""
    stated = phase_unit(unit) or (tilts and tilt_unit(unit))
    reading.facts.append(f"rms without piston: {rms:.3g} {stated or '(no unit of phase is stated)'}")
    if stated:
        return reading
    wavelength = Experiment().wavelength_nm
    radians = {"rad": 1.0, "waves": 2 * math.pi} | {
        unit: 2 * math.pi * size / wavelength for unit, size in NANOMETRES.items()
    }
    ranked = sorted(radians, key=lambda unit: abs(math.log(max(rms, 1e-300) * radians[unit] / 0.6)))
    others = [unit for unit in ranked[1:] if PLAUSIBLE_RMS[0] <= rms * radians[unit] <= PLAUSIBLE_RMS[1]]
    others += ["or, with pupil.diameter_m, arcsec or mas on the sky"] * tilts
    reading.keys["units"] = ranked[0]
    reading.comments["units"] = "CHECK: a guess from the size" + (
        f"; could be {', '.join(others)}" if others else ""
    )
    return reading


def tried(reading: Reading, frames: int) -> Reading:
    """Add what comes of reading the first frames with these very lines."""
    experiment = Experiment(frames=min(frames, _TRIED_FRAMES))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            wavefronts = open_wavefronts(WavefrontSource.from_dict(reading.keys), experiment, 0, "mine")
            phase = wavefronts[:]
    except InputError as error:
        reading.facts.append(f"problem: {error}")
        return reading
    live = phase[~wavefronts.dead][:, (phase != 0).any(axis=0)]
    if live.size:
        reading.facts.append(
            f"the first {len(phase)} frames, at {experiment.wavelength_nm:g} nm on the default pupil: "
            f"{np.median(live.std(axis=1)):.2g} rad rms, "
            f"Strehl ratio {np.mean(np.abs(np.exp(1j * live.real).mean(axis=1)) ** 2):.2f}"
        )
    if wavefronts.times is not None and len(phase) > 1:
        reading.facts.append(
            f"timestamps: {1 / np.nanmedian(np.diff(wavefronts.times)):,.0f} frames a second"
        )
    reading.facts += [
        f"note: {note.replace(wavefronts.label, 'it').removeprefix('it: ')}" for note in wavefronts.notes
    ]
    return reading


def as_wavefronts(cube: StoredArray, sample: Array, valid: Array, keys: dict[str, Any]) -> Reading:
    """A cube (time, y, x) of which `sample` are some frames."""
    reading = Reading("wavefronts", WAVEFRONTS, dict(keys), [frames_fact(cube), *aperture_facts(valid)])
    return tried(with_unit(reading, cube, typical_rms(sample[:, valid])), len(cube))


def as_coefficients(array: StoredArray, keys: dict[str, Any]) -> Reading:
    """A table, with time along its rows if they have titles, and else along its longer axis."""
    reading = Reading("modal coefficients", WAVEFRONTS, dict(keys), [], {"basis": "CHECK: or {file: MODES}"})
    if named_axis(array) is None:
        reading.keys["time_axis"] = "last" if array.shape[1] > array.shape[0] else "first"
        reading.comments["time_axis"] = "CHECK: the longer axis"
    reading.keys["basis"] = {"zernike": {"first": 2}}
    telemetry = open_telemetry(WavefrontSource.from_dict(reading.keys), "wavefronts.mine")
    values = telemetry.values
    reading.facts.append(
        f"{len(values):,} frames of {values.shape[1]} values; if they are slopes, add `reconstructor: FILE`"
    )
    with_unit(reading, values, typical_size(values[:64]), tilts := values.shape[1] <= 2)
    if tilts and tilt_unit(values.units or ""):
        reading.facts.append("tip and tilt on the sky: also set `pupil.diameter_m`")
        return reading
    return tried(reading, len(values)) if values.shape[1] <= _TRIED_MODES else reading


def typical_size(coefficients: Array) -> float:
    """The rms of the phase, for (frame, mode) of unit rms."""
    return float(np.median(np.linalg.norm(np.nan_to_num(coefficients * 1.0), axis=1)))


def as_aberration(array: StoredArray, image: Array, valid: Array, keys: dict[str, Any]) -> Reading:
    """One map of phase."""
    place = (*EXPERIMENT, "aberration", "truth")
    reading = Reading("a static aberration to simulate", place, dict(keys), aperture_facts(valid))
    return with_unit(reading, array, typical_rms(image[None, valid]))


def frames_fact(cube: StoredArray) -> str:
    """The cube's size in words."""
    return f"{len(cube):,} frames of {cube.shape[-2]} rows × {cube.shape[-1]} columns"


def typical_rms(values: Array) -> float:
    """The median over frames of the standard deviation of (frame, pixel)."""
    spreads = [row[np.isfinite(row)].astype(complex).std() for row in values if np.isfinite(row).any()]
    return float(np.median(spreads)) if spreads else 0.0
