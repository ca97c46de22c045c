"""The times in one file: which array or keyword holds them, and what they are in seconds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files import dates
from millispeckle.files.choosing import choose, listing, named
from millispeckle.files.names import is_clock, is_counter, is_time, unit_in_name, words
from millispeckle.files.stored import StoredArray

Variable = str | int | Sequence[str | int] | None

START_KEYWORDS = ("MJD-BEG", "DATE-BEG", "MJD-OBS", "MJD_OBS", "MJD-STR", "MJD", "DATE-OBS", "DATE_OBS", "JD")
_TIME_OF_DAY_KEYWORDS = ("time-obs", "time_obs", "ut-str", "utc", "ut")
_WHOLE = re.compile(r"(.*_)?(tv)?(sec(ond)?s?|s)")
_FRACTION = re.compile(r"(.*_)?(tv)?(u|n|m|micro|nano|milli)_?(sec(ond)?s?|s)")
_MOST_PARTS = 16
_EPOCH_KEYWORDS = {"mjdref": "mjd", "jdref": "jd"}


@dataclass(frozen=True)
class Stamps:
    """Times in seconds. Dates count from 1970 in UTC, and NaN is a missing time."""

    seconds: Array
    marks: str | None = None
    """The instant of an exposure that they mark, where the format says."""
    notes: tuple[str, ...] = ()


def clocks_among(arrays: Sequence[StoredArray]) -> list[tuple[StoredArray, ...]]:
    """What could tell each frame's time: single arrays, or two that add up."""
    series = [array for array in arrays if array.is_series and array.size]
    if known := [array for array in series if array.attribute("marks") == "end" and array.name == "time"]:
        return [(known[0],)]
    parts = [array for array in series if _FRACTION.fullmatch(words(array)) or array.attribute("dated")]
    pairs = [pair for array in series if len(pair := _with_fraction(array, parts[:_MOST_PARTS])) > 1]
    used = {array.name for pair in pairs for array in pair}
    return pairs + [(array,) for array in series if is_clock(array) and array.name not in used]


def _with_fraction(whole: StoredArray, arrays: Sequence[StoredArray]) -> tuple[StoredArray, ...]:
    """Seconds with the microseconds beside them, or a date with its time of day."""
    seconds, group = _WHOLE.fullmatch(words(whole)), whole.name.rpartition("/")[0]
    if not seconds and words(whole) not in ("date", "date_obs"):
        return (whole,)
    for other in arrays:
        if other.shape != whole.shape or other.name.rpartition("/")[0] != group or other is whole:
            continue
        part = _FRACTION.fullmatch(words(other))
        if seconds and part and part[1] == seconds[1] and _is_fraction(whole, other, f"{part[3]}sec"):
            return _in_unit(whole, "s"), _in_unit(other, f"{part[3]}sec")
        if not seconds and other.attribute("dated") and whole.attribute("dated"):
            # Each row has its own date, so the time of day starts anew at midnight.
            return whole, other.mapped(lambda values: values % dates.DAY)
    return (whole,)


def _is_fraction(whole: StoredArray, part: StoredArray, unit: str) -> bool:
    """As against the same time in two units."""
    seconds, rest = (np.nan_to_num(array.read().astype(float)) for array in (whole, part))
    return bool((seconds % 1 == 0).all() and (rest * (dates.seconds_in(unit) or 1) <= 1).all())


def _in_unit(array: StoredArray, unit: str) -> StoredArray:
    return array if array.units else replace(array, attrs={**array.attrs, "units": unit})


def find_clock(
    arrays: list[StoredArray], variable: Variable, file: Path, key: str
) -> tuple[StoredArray, ...]:
    """The array that `variable` names, or else the file's one clock. Empty where only a keyword can serve."""
    if isinstance(variable, list | tuple):
        parts = [choose(arrays, name, (1,), 0, file, key) for name in variable]
        if len({part.shape for part in parts}) > 1:
            raise InputError(f"{key}: {file}: {listing(parts)} differ in length; name columns of one table")
        pair = _with_fraction(parts[0], parts)
        return pair if len(pair) == len(parts) else tuple(parts)
    if isinstance(variable, str | int):
        if not named(arrays, variable) and keyword(arrays, str(variable)) is not None:
            return ()
        chosen = choose(arrays, variable, (1,), 0, file, key)
        return _with_fraction(chosen, [array.squeeze(1) for array in arrays if array.is_series])
    found = clocks_among(arrays)
    if not found:
        series = [array for array in arrays if array.is_series and not is_time(array)]
        counters = [array for array in series if is_counter(array) or (len(series) > 1 and _counts(array))]
        counted = set(map(id, counters))
        found = [(array,) for array in series if id(array) not in counted]
        if not found and start_keyword(arrays):
            return ()
        if not found and counters:
            raise InputError(
                f"{key}: {file} holds a counter, {listing(counters)}, but no times; give the times, or match "
                "the frames by `observed.lag_frames`"
            )
    found = [clock for clock in found if clock[0].size > 1] or found
    if len(found) == 1:
        return found[0]
    # None or several: `choose` has the words for either.
    return (
        choose([replace(clock[0], auxiliary=False) for clock in found] or arrays, None, (1,), 0, file, key),
    )


def _counts(array: StoredArray) -> bool:
    values = array.squeeze(1)[:100].real
    return len(values) > 1 and (values % 1 == 0).all() and np.median(np.diff(values.astype(float))) == 1


def read_clock(clock: Sequence[StoredArray], units: Sequence[str], key: str) -> Stamps:
    """The sum of the arrays. `units` override theirs, as far as they go."""
    first = clock[0].attribute("kept in")() if clock[0].attribute("kept in") else clock[0]
    notes = [f"{clock[0].key}: {note}" for note in first.notes]
    if is_counter(first):
        notes.append(
            f"{first.label}: '{first.name}' counts frames, yet is read as a time, as `{key}.variable` says"
        )
    if any(array.dtype.kind == "c" for array in (first, *clock[1:])):
        raise InputError(f"{first.label} holds complex numbers; give real ones")
    given = [*units, None, None, None]
    stated = None if first.attribute("dated") else dates.seconds_in(first.units or "")
    if units and stated not in (None, dates.seconds_in(units[0])):
        notes.append(
            f"{first.label} states the unit '{first.units}', but is read as {units[0]}, as `{key}.units` says"
        )
    seconds = in_seconds(first.read().ravel().astype(float), first, given[0], key, notes)
    for array, unit in zip(clock[1:], given[1:], strict=False):
        seconds = seconds + array.read().ravel() * _unit(unit or array.units, array, key)
    return Stamps(seconds, first.attribute("marks") if first.name == "time" else None, tuple(notes))


def _unit(unit: str | None, array: StoredArray, key: str) -> float:
    if size := dates.seconds_in(unit or ""):
        return size
    cause = f"'{unit}' is not a unit of time" if unit else "it states no unit"
    raise InputError(f"{key}: {array.path}: {cause}; set `{key}.units` to s, ms, us, ns, min, h, day or mjd")


def in_seconds(values: Array, array: StoredArray, units: str | None, key: str, notes: list[str]) -> Array:
    """Readings of `array`, from its epoch and on its time scale, in UTC."""
    stated = array.units or array.attribute("timeunit") or ("s" if _reference(array) else None)
    if dates.seconds_in(stated or "") == dates.DAY and unit_in_name(array) in dates.DAY_OF_1970:
        stated = unit_in_name(array)
    unit = str((stated if array.attribute("dated") else units or stated) or "").strip()
    size, epoch = (
        _unit(unit, array, key),
        (unit.partition(" since ")[2] or str(stated).partition(" since ")[2]),
    )
    calendar = str(array.attribute("calendar") or "standard").lower()
    if unit.lower() in dates.DAY_OF_1970:
        seconds = (values - dates.DAY_OF_1970[unit.lower()]) * size
    elif epoch:
        try:
            seconds = dates.since(values * size, epoch, calendar)
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(
                f"{key}: {array.path}: its times count from '{epoch}' in the {calendar} calendar, which "
                f"gives no date ({error}); set `{key}.units`, such as `seconds since 2024-01-31 00:00:00`"
            ) from None
    elif array.attribute("dated"):
        seconds = values * size
    elif (reference := _reference(array, in_days=size == dates.DAY)) is not None:
        offset = _number(array.attribute("timeoffs", "timezero")) or 0
        seconds = (
            values * size + offset * (dates.seconds_in(str(array.attribute("timeunit"))) or 1) + reference
        )
    else:
        return values * size
    scale = "tai" if calendar == "tai" else str(array.attribute("timesys") or "")
    reading = dates.first_known(seconds)
    if not 1e6 < reading < 1e10:  # a time of day, or no date that a telescope has seen
        return seconds
    if (ahead := dates.ahead_of_utc(scale, reading)) is None:
        notes.append(f"{key}: the time scale '{scale}' cannot be converted, and is taken for UTC")
    return seconds - (ahead or 0)


def _reference(array: StoredArray, in_days: bool = False) -> float | None:
    """FITS's origin of time. Programs write a zero where they have none, so that counts only for days."""
    for name, kind in _EPOCH_KEYWORDS.items():
        whole, part = (_number(array.attribute(name + end)) for end in "if")
        whole, part = (_number(array.attribute(name)), 0) if whole is None else (whole, part or 0)
        if whole or (whole == 0 and in_days):
            return (whole - dates.DAY_OF_1970[kind]) * dates.DAY + part * dates.DAY
    date = dates.parse_dates([str(array.attribute("dateref") or "")])
    return None if date is None or date[0] < 0 else float(date[0])


def _number(value: Any) -> float | None:
    try:
        return float(value) if not isinstance(value, bool) and np.isfinite(float(value)) else None
    except (TypeError, ValueError):
        return None


def keyword(arrays: Sequence[StoredArray], *names: str) -> Any:
    """The value of the first of these header keywords or attributes that the file has."""
    lowered = [name.lower().removeprefix("hierarch ") for name in names]
    return next((value for array in arrays if (value := array.attribute(*lowered)) is not None), None)


def keyword_number(arrays: Sequence[StoredArray], *names: str) -> float | None:
    """The same, where it is a number."""
    return _number(keyword(arrays, *names))


def start_keyword(arrays: Sequence[StoredArray]) -> str | None:
    """The keyword that tells when the file starts."""
    return next((name for name in START_KEYWORDS if keyword(arrays, name) not in (None, "", 0)), None)


def read_keyword(arrays: Sequence[StoredArray], name: str, units: str | None, key: str) -> Stamps:
    """The one time that a keyword holds."""
    owner = next(array for array in arrays if keyword([array], name) is not None)
    value = keyword([owner], name)
    notes: list[str] = []
    text = str(value).strip()
    if len(text) == len("2024-01-31") and (of_day := keyword([owner], *_TIME_OF_DAY_KEYWORDS)):
        text = f"{text}T{of_day}" if ":" in str(of_day) else text
    date, number = dates.parse_dates([text]), _number(value)
    if date is None and number is None:
        raise InputError(f"{key}: {name} in {owner.path} is not a number or a date; name another keyword")
    # Only the scale applies to it: the unit and the origin in the header are those of the data.
    holder = StoredArray.of(owner.path, name, np.zeros(1), attrs={"timesys": owner.attribute("timesys")})
    unit = "s" if date is not None else "mjd" if name.lower().startswith("mjd") else unit_in_name(holder)
    holder = replace(holder, attrs={**holder.attrs, "units": unit, "dated": date is not None})
    values = np.array([number]) if date is None else date
    return Stamps(in_seconds(values, holder, units, key, notes), None, tuple(notes))
