"""From a file's unit to radians at the science wavelength."""

import math
import re

from millispeckle.config.files import PhaseValues
from millispeckle.errors import InputError
from millispeckle.files import StoredArray
from millispeckle.files.keywords import as_number, plain
from millispeckle.units import NANOMETRES, phase_unit, tilt_unit

_PURE_NUMBERS = ("1", "none", "dimensionless", "unitless", "-", "n/a")
_WAVELENGTH_KEYS = (
    "wfs_wavelength",
    "sensor_wavelength",
    "wfs_lambda",
    "wfs_wvl",
    "wfs_wl",
    "wfswave",
    "wavelength",
    "wavelen",
    "wavelnth",
    "lambda",
    "wvl",
)
_AT = re.compile(r" ?(?:@|\bat\b) ?")  # rad at 550 nm
_LENGTH = re.compile(r"([\d.]++(?:[eE][+-]?\d+)?) ?(.*)")
_ANGSTROM = re.compile(r"å|a+|angstr(o|oe|ö)ms?")
_SURFACE = re.compile(r"[ _(,]*(of )?(mirror |dm )?(?<![a-z])(surface|surf|sfe)\b\)?", re.IGNORECASE)
_SENSED_NM = (350, 3400)  # under a factor of ten, so that a number of ångströms cannot pass for nm


def stated_unit(array: StoredArray) -> str | None:
    """The array's unit as the file spells it; None where it has none, or is a pure number."""
    unit = _SURFACE.sub("", (array.units or "")[:80]).strip() or "1"
    return None if unit.lower() in _PURE_NUMBERS else _AT.split(unit)[0]


def is_surface(array: StoredArray) -> bool:
    """Whether its unit, as in `nm surface`, or its format says so. Reflection doubles a surface."""
    return array.attrs.get("is a surface") is True or bool(_SURFACE.search((array.units or "")[:80]))


def signed_scale(settings: PhaseValues, array: StoredArray) -> float:
    """The factor on the values, in their own unit."""
    return settings.sign * (settings.scale or (2 if is_surface(array) else 1))


def resolve_unit(settings: PhaseValues, stated: str | None, label: str, key: str, notes: list[str]) -> str:
    """The config's unit or else the file's."""
    found = phase_unit(stated) if stated else None
    if settings.units and tilt_unit(settings.units) and found:  # tip and tilt, by now turned into lengths
        return found
    other = _ANGSTROM.fullmatch(text := (stated or "").casefold()) or re.fullmatch(r"[cp]m|deg(rees?)?", text)
    if settings.units and (found or other) and found != settings.units:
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
    scale = signed_scale(settings, array)
    if unit in NANOMETRES:
        return scale * 2 * math.pi * NANOMETRES[unit] / wavelength_nm
    own = settings.wavelength_nm or _own_wavelength(array, unit, wavelength_nm, notes)
    return scale * (2 * math.pi if unit == "waves" else 1) * own / wavelength_nm


def stated_wavelength(array: StoredArray) -> tuple[str, float, float | None] | None:
    """The attribute that states a wavelength, its value, and that in nm where its unit is beyond doubt."""
    names = [f"{stem}{end}" for end in ("_nm", "_um", "_m", "") for stem in _WAVELENGTH_KEYS]
    in_unit = [("units", text) for text in _AT.split(array.units or "")[1:]]
    for name, text in (*in_unit, *((name, array.attribute(name)) for name in names)):
        if not (found := _LENGTH.fullmatch(str(plain(text)).strip())) or not (value := as_number(found[1])):
            continue
        stated = str(found[2] or array.attribute(f"{name}_units", f"{name}_unit") or name.rpartition("_")[2])
        size = 0.1 if _ANGSTROM.fullmatch(stated.casefold()) else NANOMETRES.get(phase_unit(stated) or "")
        sensed = (value * size for size in (1, 1e3, 1e9) if _SENSED_NM[0] <= value * size <= _SENSED_NM[1])
        return name, value, value * size if size else next(sensed, None)
    return None


def _own_wavelength(array: StoredArray, unit: str, science_nm: float, notes: list[str]) -> float:
    if not (stated := stated_wavelength(array)):
        return science_nm
    name, value, length = stated
    remedy = f"set `{array.key}.wavelength_nm` to settle it"
    if name in (array.attribute("differing") or ()):
        raise InputError(
            f"{array.label}: its files state different values of {name}; give each its own entry, or {remedy}"
        )
    # A header that is wrong about the unit is no witness to the wavelength.
    if length is None or (name != "wavelength_nm" and phase_unit(array.units or "") in NANOMETRES):
        if not any(math.isclose(value * size, science_nm, rel_tol=1e-3) for size in NANOMETRES.values()):
            notes.append(
                f"{array.label} mentions a wavelength of {value:g}, but its phase is taken to be at "
                f"{science_nm:g} nm; {remedy}"
            )
        return science_nm
    if name not in ("wavelength_nm", "units") and not math.isclose(length, science_nm, rel_tol=1e-3):
        notes.append(
            f"{array.label} states a wavelength of {length:g} nm, so its {unit} are read at that; {remedy}"
        )
    return length
