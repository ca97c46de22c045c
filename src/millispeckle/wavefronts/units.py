"""From a file's unit to radians at the science wavelength."""

import math

from millispeckle.config.files import NANOMETRES, PhaseValues, phase_unit, tilt_unit
from millispeckle.errors import InputError
from millispeckle.files import StoredArray

_PURE_NUMBERS = ("1", "none", "dimensionless", "unitless", "-", "n/a")
_WAVELENGTH_KEYS = (
    "wfs_wavelength",
    "sensor_wavelength",
    "wavelength",
    "wavelen",
    "wavelnth",
    "lambda",
    "wvl",
)
_SENSED_NM = (350, 3400)  # under a factor of ten, so that a number of ångströms cannot pass for nm


def stated_unit(array: StoredArray) -> str | None:
    """The array's unit as the file spells it; None where it has none, or is a pure number."""
    return None if (array.units or "1").lower() in _PURE_NUMBERS else array.units


def resolve_unit(settings: PhaseValues, stated: str | None, label: str, key: str, notes: list[str]) -> str:
    """The config's unit or else the file's."""
    found = phase_unit(stated) if stated else None
    if settings.units and tilt_unit(settings.units) and found:  # tip and tilt, by now turned into lengths
        return found
    if settings.units and found and found != settings.units:
        notes.append(
            f"{label} states the unit '{stated}', but is read as {settings.units}, as `{key}.units` says"
        )
    if unit := settings.units or found:
        return unit
    cause = (
        f"states the unit '{stated}', which is not a unit of phase" if stated else "does not state its unit"
    )
    raise InputError(f"{label} {cause}; set `{key}.units` to rad, waves, m, um or nm, such as `units: nm`")


def to_radians(
    settings: PhaseValues, unit: str, array: StoredArray, wavelength_nm: float, notes: list[str]
) -> float:
    """The signed factor from `unit` to radians at `wavelength_nm`."""
    if unit in NANOMETRES:
        return settings.sign * settings.scale * 2 * math.pi * NANOMETRES[unit] / wavelength_nm
    own = settings.wavelength_nm or _own_wavelength(array, unit, wavelength_nm, notes)
    return settings.sign * settings.scale * (2 * math.pi if unit == "waves" else 1) * own / wavelength_nm


def stated_wavelength(array: StoredArray) -> tuple[str, float, float | None] | None:
    """The attribute that states a wavelength, its value, and that in nm where its unit is beyond doubt."""
    for name in (f"{stem}{end}" for end in ("_nm", "_um", "_m", "") for stem in _WAVELENGTH_KEYS):
        value, _, written = str(array.attribute(name)).partition(" ")
        if not _is_positive(value):
            continue
        stated = written or array.attribute(f"{name}_units", f"{name}_unit") or name.rpartition("_")[2]
        sizes = [NANOMETRES[unit]] if (unit := phase_unit(str(stated))) in NANOMETRES else [1, 1e3, 1e9]
        lengths = [float(value) * size for size in sizes]
        sensible = [
            length for length in lengths if len(sizes) == 1 or _SENSED_NM[0] <= length <= _SENSED_NM[1]
        ]
        return name, float(value), next(iter(sensible), None)
    return None


def _own_wavelength(array: StoredArray, unit: str, science_nm: float, notes: list[str]) -> float:
    if not (stated := stated_wavelength(array)):
        return science_nm
    name, value, length = stated
    remedy = f"set `{array.key}.wavelength_nm` to settle it"
    # A header that is wrong about the unit is no witness to the wavelength.
    if length is None or (name != "wavelength_nm" and phase_unit(array.units or "") in NANOMETRES):
        if not any(math.isclose(value * size, science_nm, rel_tol=1e-3) for size in NANOMETRES.values()):
            notes.append(
                f"{array.label} mentions a wavelength of {value:g}, but its phase is taken to be at "
                f"{science_nm:g} nm; {remedy}"
            )
        return science_nm
    if name != "wavelength_nm" and not math.isclose(length, science_nm, rel_tol=1e-3):
        notes.append(
            f"{array.label} states a wavelength of {length:g} nm, so its {unit} are read at that; {remedy}"
        )
    return length


def _is_positive(value: object) -> bool:
    try:
        return 0 < float(str(value)) < math.inf
    except ValueError:
        return False
