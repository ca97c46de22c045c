"""What an array's name says of it: that it counts frames, that it tells the time, or its unit."""

import re

import numpy as np

from millispeckle.errors import InputError
from millispeckle.files.dates import seconds_in
from millispeckle.files.stored import StoredArray

_COUNTER = re.compile(
    r"[nik]|unnamed_0.*|(level|index)_\d|.*counter|cnt\d?|(time|t)_?(index|idx|step)"
    r"|((frames?|image|cube|main|loop|sample|row|step|iter(ation)?|seq(uence)?|ind(ex)?|idx|id|no|nr|n|i"
    r"|num(ber)?|count|cnt|packet|cycle)_?){1,3}"
)
_TIME = re.compile(
    r"(t|ts|ut)(_\w+)?|(.*_)?(\w*times?|\w*stamps?|date|utc|tai|unix|posix|epoch|[mbh]?jd|elapsed|clock)(_.*)?"
    r"|(tv_?)?(u|n|m|micro|nano|milli)?_?sec(ond)?s?"
)
_DURATION = re.compile(r"(.*_)?(exp|int|dit|delta|dead|read_?out|dt).*")
_VAGUE = re.compile(r".|t_.*")
_ABERRATION = re.compile(r"(\w_)?(piston|tip|tilt|tt|(de)?foc|astig|coma|tref|spher|quad|tetra|penta).*")
_SAMPLE = 10_000
_SUFFIX = re.compile(r".+_(ns|us|ms|s|sec|nm|um|deg|rad|arcsec|mas)")


def words(array: StoredArray) -> str:
    """The last part of its name, in lower case and joined by underscores."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", array.name.rpartition("/")[2][:80])
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def is_counter(array: StoredArray) -> bool:
    """Whether it is named as an index or a count of frames."""
    return _is_named(array, _COUNTER) and not seconds_in(array.units or "")


def is_time(array: StoredArray) -> bool:
    """Whether its name or its unit is that of a time."""
    if not array.is_series or is_counter(array):
        return False
    # `t_2` is one of a run of modes.
    named = _is_named(array, _TIME) and not re.fullmatch(r"t_\d+", words(array))
    return bool(named or seconds_in(array.units or ""))


def _is_named(array: StoredArray, pattern: re.Pattern[str]) -> bool:
    if not array.is_series or not pattern.fullmatch(name := words(array)):
        return False
    if not _VAGUE.fullmatch(name) or array.size < 3:
        return True
    # One letter can be anything: T is also a filter's transmission, and `t_x` a tilt.
    try:
        steps = np.diff(array.squeeze(1)[:_SAMPLE].real.astype(float))
    except InputError:
        return True
    return bool(np.mean(steps > 0) >= 0.7)


def is_clock(array: StoredArray) -> bool:
    """Whether it is a time, and not the length of an exposure."""
    return is_time(array) and not _DURATION.fullmatch(words(array))


def unit_in_name(array: StoredArray) -> str | None:
    """As in `time_ms`, `angle_deg` or `MJD`."""
    name = words(array)
    if days := re.fullmatch(r"(.*_)?(m?jd)(_.*)?", name):
        return days[2]
    suffix = _SUFFIX.fullmatch(name)
    return suffix[1] if suffix else None


def is_aberration(name: str) -> bool:
    """Whether a title is a mode's own name, such as `tip` or `astig45`."""
    return bool(_ABERRATION.fullmatch(name.rpartition("/")[2].casefold()))


def may_name(name: str, radial: int, azimuthal: int) -> bool:
    """False where a title names another kind of Zernike than the one with these orders."""
    title = name.rpartition("/")[2].casefold()
    kinds = {
        "piston": radial == 0,
        "tip|tilt|tt": radial == 1,
        "(de)?foc": (radial, azimuthal) == (2, 0),
        "spher": radial > 2 and azimuthal == 0,
        "coma": radial > 1 and azimuthal == 1,
    } | {kind: azimuthal == order for order, kind in enumerate(("astig", "tref", "quad|tetra", "penta"), 2)}
    return all(fits for kind, fits in kinds.items() if re.match(rf"(\w_)?({kind})", title))


def counts(array: StoredArray) -> bool:
    """Whether a series goes up by one, whatever its name."""
    try:
        values = array.squeeze(1)[:100].real.astype(float)
    except InputError:
        return False
    whole = np.isfinite(values).all() and (values % 1 == 0).all()
    return bool(len(values) > 1 and whole and np.median(np.diff(values)) == 1)


def is_empty(array: StoredArray) -> bool:
    """Whether it is a column of text that only keeps its place."""
    return "empty" in array.attrs
