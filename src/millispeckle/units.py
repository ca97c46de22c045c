"""Units as files and configs spell them. astropy parses them, and loads only once it is needed."""

import re
import warnings
from functools import cache
from typing import Any

import numpy as np

NANOMETRES = {"m": 1e9, "mm": 1e6, "um": 1e3, "nm": 1.0}
TIMES = ("s", "ms", "us", "ns", "min", "h", "d")
_USUAL = (*NANOMETRES, *TIMES, "rad", "cycle", "deg", "arcmin", "arcsec", "mas", "mrad", "urad", "pix", "V")
_PADDING = re.compile(r"\b(of|opd|wfe|wavefront|phase|rms)\b|[\s()\[\]']|(?<=[a-z])[.-](?!\d)")
_PLURAL = re.compile(r"(?<=[a-z]{3})(?<!s)s$|(?<=hr)s$")
_UNKNOWN_TO_ASTROPY = {
    "metre": "meter",
    "^(wave|wavelength|lambda|λ)$": "cycle",
    '^(as|asec|asecond|arc|")$': "arcsec",
    "^([mμun]?)sec$|^unix$": r"\1s",
    "(milli|micro|nano|milliarc)sec$": r"\1second",
    "^mum$": "um",
    "^px$": "pix",
    "^v$": "V",
}


@cache
def _parsed(text: str) -> Any:
    from astropy import units

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of several slashes
        try:
            return units.Unit(text[:80])
        except (ValueError, ArithmeticError):
            return None


@cache
def canonical(text: str) -> str:
    """astropy's name for a usual unit in any case or spelling, such as `[Microns] OPD`; or else `text`."""
    bare = _PLURAL.sub("", _PADDING.sub("", text.casefold().replace("_", " ")))
    for pattern, name in _UNKNOWN_TO_ASTROPY.items():
        bare = re.sub(pattern, name, bare)
    if bare in ("", *_USUAL):
        return bare or text
    unit = _parsed(bare.strip('"'))
    return next((name for name in _USUAL if unit is not None and unit == _parsed(name)), text.strip("[]() "))


def is_unit(text: str) -> bool:
    """As against a remark in brackets."""
    return _parsed(canonical(text)) is not None


def conversion(unit: str, to: str) -> float | None:
    """How many of `to` make one `unit`; None where they measure different things."""
    unit, to = canonical(unit), canonical(to)
    if unit.casefold() == to.casefold():
        return 1.0
    own, other = _parsed(unit), _parsed(to)
    return None if own is None or other is None or not own.is_equivalent(other) else float(own.to(other))


def phase_unit(text: str) -> str | None:
    """rad, waves, m, mm, um or nm; None for anything else."""
    name = canonical(text)
    return "waves" if name == "cycle" else name if name in ("rad", *NANOMETRES) else None


def tilt_unit(text: str) -> str | None:
    """arcsec or mas; None for anything else."""
    return name if (name := canonical(text)) in ("arcsec", "mas") else None


def delta_mag(contrast: Any) -> Any:
    """Magnitudes fainter than the star; NaN where the contrast is not above zero."""
    return -2.5 * np.log10(contrast * np.where(contrast > 0, 1, np.nan))
