"""The unit of a product of slopes, matrices and modes, each of which may state its own."""

import math
import re
from dataclasses import replace

from millispeckle.config.wavefronts import Recorded
from millispeckle.errors import InputError
from millispeckle.files import StoredArray
from millispeckle.units import NANOMETRES, conversion, phase_unit, tilt_unit
from millispeckle.wavefronts.telemetry import Telemetry
from millispeckle.wavefronts.units import is_surface, stated_unit, stated_wavelength

_RATIO = re.compile(r"(.*?) ?(?:/| per ) ?(.+)|(?:(\S+)[ .*])?([^\W\d]+)(?:\*\*|\^)?\(?[-−]1\)?")


def _split(unit: str) -> tuple[str, str | None]:
    """`nm/arcsec` or `nm arcsec-1` as what it gives and what it takes."""
    found = None if phase_unit(unit) else _RATIO.fullmatch(unit.strip("[] ")[:80])
    return (found[1] or found[3] or "1", found[2] or found[4]) if found else (unit, None)


def with_units(
    telemetry: Telemetry, source: Recorded, key: str, *, slopes: bool, repeats: bool = False
) -> Telemetry:
    """With the unit of the phase, and with its values in the unit that their matrices take.

    The unit of `slopes` is never that of the phase. With `repeats`, two arrays may state the product's unit.
    """
    values, notes = telemetry.values, list(telemetry.notes)
    steps = [*telemetry.matrices, *([telemetry.basis] if isinstance(telemetry.basis, StoredArray) else [])]
    unit, factor = stated_unit(values), 1.0
    for place, step in enumerate(steps):
        gives, takes = _split(stated_unit(step) or "")
        problem = None
        if unit and takes:
            size = conversion(unit, takes)
            factor *= size or 1
            problem = None if size else f"takes '{takes}', but is given '{unit}'"
        elif phase_unit(unit or "") and phase_unit(gives) and (place or not slopes):
            agree = repeats and phase_unit(unit or "") == phase_unit(gives)
            problem = (
                None if agree or source.units else f"states the unit '{gives}' and its coefficients '{unit}'"
            )
        if problem and not source.units:
            raise InputError(
                f"{step.label}: '{step.name}' {problem}; set `{key}.units` to the unit of their product"
            )
        if problem:
            notes.append(f"{step.label}: '{step.name}' {problem}; check that they belong together")
        if takes or phase_unit(gives) or (slopes and not place):
            unit = gives if gives not in ("", "1") else None
    # Radians are at the wavelength of whichever array gives them.
    stated = next(filter(None, map(stated_wavelength, (values, *steps))), None)
    if stated and not stated_wavelength(values):
        values = replace(
            values, attrs={**values.attrs, "wavelength": f"{stated[2]} nm" if stated[2] else stated[1]}
        )
    values = replace(values, attrs={**values.attrs, "is a surface": any(map(is_surface, (values, *steps)))})
    return replace(telemetry, values=scaled(values, factor), unit=unit, notes=notes)


def scaled(array: StoredArray, factor: float) -> StoredArray:
    """Times a factor."""
    return array if factor == 1 else array.mapped(lambda values: values * factor)


def tilts_as_lengths(telemetry: Telemetry, source: Recorded, diameter_m: float | None, key: str) -> Telemetry:
    """Tip and tilt that are angles on the sky, as Zernike coefficients in nm."""
    stated = tilt_unit(telemetry.unit or "")
    unit = tilt_unit(source.units) if source.units else stated
    if not unit:
        return telemetry
    label = telemetry.values.label
    if not isinstance(telemetry.basis, int) or not {
        telemetry.basis,
        telemetry.basis + telemetry.modes - 1,
    } <= {2, 3}:
        raise InputError(
            f"{label} is in {unit}, which is a unit of phase only for tip and tilt; give those two alone, "
            f"with `basis: {{zernike: {{first: 2}}}}`, or for slopes set `{key}.reconstructor`"
        )
    if not diameter_m:
        raise InputError(f"{label} is in {unit}, which needs the telescope's size; set pupil.diameter_m")
    notes = [f"{label} states the unit '{telemetry.unit}', but is read as {unit}, as `{key}.units` says"]
    radians = math.radians(1 / 3600) / (1000 if unit == "mas" else 1)
    values = scaled(telemetry.values, radians * diameter_m / 4 * NANOMETRES["m"])  # a tilt's rms is θD/4
    differ = telemetry.unit and stated != unit
    return replace(telemetry, values=values, unit="nm", notes=telemetry.notes + (notes if differ else []))
