"""The times in one file: which array or keyword holds them, and what they are in seconds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files import dates
from millispeckle.files.choosing import choose, listing, named, opened_up
from millispeckle.files.keywords import as_number, keyword, start_keyword
from millispeckle.files.names import counts, is_clock, is_counter, is_empty, is_time, unit_in_name, words
from millispeckle.files.stored import StoredArray

Variable = str | int | Sequence[str | int] | None

_TIME_OF_DAY_KEYWORDS = ("time-obs", "time_obs", "ut-str", "utstart", "ut-obs", "utc-obs", "utc", "ut")
_WHOLE = re.compile(r"(.*_)?(tv)?(sec(ond)?s?|s)")
_FRACTION = re.compile(r"(.*_)?(tv)?(u|n|m|micro|nano|milli)_?(sec(ond)?s?|s)")
_MOST_PARTS = 16
_EPOCH_KEYWORDS = {"mjdref": "mjd", "jdref": "jd", "bjdref": "jd"}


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
    is_date = words(whole) in ("date", "date_obs")
    if not (seconds or is_date or (is_clock(whole) and dates.seconds_in(whole.units or "s") == 1)):
        return (whole,)
    # A fraction is named after its seconds, or after nothing. Any other is a latency or the like.
    stems = (seconds[1] if seconds else f"{words(whole)}_", None, "frac_", "fraction_", "sub_")
    for other in sorted(arrays, key=lambda array: not words(array).startswith(stems[0] or "")):
        if other.shape != whole.shape or other.name.rpartition("/")[0] != group or other.name == whole.name:
            continue
        part = _FRACTION.fullmatch(words(other))
        if not is_date and part and part[1] in stems and _is_fraction(whole, other, f"{part[3]}sec"):
            return _in_unit(whole, "s"), _in_unit(other, f"{part[3]}sec")
        if is_date and other.attribute("dated") and _is_midnight(whole):
            # Each row has its own date, so the time of day starts anew at midnight.
            return whole, other.mapped(lambda values: values % dates.DAY)
    return (whole,)


def _is_fraction(whole: StoredArray, part: StoredArray, unit: str) -> bool:
    """As against the same time in two units."""
    seconds, rest = (np.nan_to_num(array.read().astype(float)) for array in (whole, part))
    return bool((seconds % 1 == 0).all() and (rest * (dates.seconds_in(unit) or 1) <= 1).all())


def _is_midnight(array: StoredArray) -> bool:
    """Whether it holds dates without a time of day."""
    return bool(array.attribute("dated") and not np.nan_to_num(array.read() % dates.DAY).any())


def _in_unit(array: StoredArray, unit: str) -> StoredArray:
    return array if array.units else replace(array, attrs={**array.attrs, "units": unit})


def find_clock(
    arrays: list[StoredArray], variable: Variable, file: Path, key: str, terms: int = 1
) -> tuple[StoredArray, ...]:
    """The array that `variable` names, or else the file's one clock. Empty where only a keyword can serve.

    `terms` is the number of units that are given, one for each column to add up.
    """
    if variable is not None or terms > 1 or not (start_keyword(arrays) or clocks_among(arrays)):
        arrays, variable = opened_up(arrays, variable)
    columns = [array.name for array in arrays if array.is_series and not array.columns]
    if variable is None and len(columns) == terms > 1:
        variable = columns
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
        series = [array for array in arrays if array.is_series and not (is_time(array) or is_empty(array))]
        counters = [array for array in series if is_counter(array) or (len(series) > 1 and counts(array))]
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
    if not re.search(r"\d", epoch):  # `since start`, `since the epoch`: no date to add
        epoch = ""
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
        offset = as_number(array.attribute("timeoffs", "timezero")) or 0
        seconds = (
            values * size + offset * (dates.seconds_in(str(array.attribute("timeunit"))) or 1) + reference
        )
    else:
        return values * size
    titled = next((word for word in words(array).split("_") if word in ("utc", "tai", "tt", "tdb")), None)
    scale = "tai" if calendar == "tai" else titled or str(array.attribute("timesys") or "")
    reading = dates.first_known(seconds)
    if not 1e6 < reading < 1e10:  # a time of day, or no date that a telescope has seen
        return seconds
    if (ahead := dates.ahead_of_utc(scale, reading)) is None:
        notes.append(f"{key}: the time scale '{scale}' cannot be converted, and is taken for UTC")
    return seconds - (ahead or 0)


def _reference(array: StoredArray, in_days: bool = False) -> float | None:
    """FITS's origin of time. Programs write a zero where they have none, so that counts only for days."""
    if re.search("unix|posix", f"{words(array)} {array.units}".lower()):
        return None
    for name, kind in _EPOCH_KEYWORDS.items():
        whole, part = (as_number(array.attribute(name + end)) for end in "if")
        whole, part = (as_number(array.attribute(name)), 0) if whole is None else (whole, part or 0)
        if whole or (whole == 0 and in_days):
            return (whole - dates.DAY_OF_1970[kind]) * dates.DAY + part * dates.DAY
    date = dates.parse_dates([str(array.attribute("dateref") or "")])
    return None if date is None or date[0] < 0 else float(date[0])


def read_keyword(
    arrays: Sequence[StoredArray], name: str, units: str | None, key: str, usual: str = ""
) -> Stamps:
    """The one time that a keyword holds. `usual` is the unit of a number that has no other."""
    owner = next(array for array in arrays if keyword([array], name) is not None)
    value = keyword([owner], name)
    notes: list[str] = []
    text = str(value).strip()
    if len(text) == len("2024-01-31") and (of_day := keyword([owner], *_TIME_OF_DAY_KEYWORDS)):
        text = f"{text}T{of_day}" if ":" in str(of_day) else text
    date, number = dates.parse_dates([text]), as_number(value)
    if date is None and number is None:
        raise InputError(f"{key}: {name} in {owner.path} is not a number or a date; name another keyword")
    # Only the scale applies to it: the unit and the origin in the header are those of the data.
    relative = name.upper() in ("TSTART", "TSTOP")  # but for these two
    shared = owner.attrs if relative else {"timesys": owner.attribute("timesys")}
    holder = StoredArray.of(owner.path, name, np.zeros(1), attrs=shared)
    unit = "s" if date is not None else "mjd" if name.lower().startswith("mjd") else unit_in_name(holder)
    unit = unit or owner.attribute(f"{name.lower()}_units") or holder.attribute("timeunit")
    unit = unit or ("s" if relative or name.upper() == "UNIXTIME" else usual)
    holder = replace(holder, attrs={**holder.attrs, "units": unit, "dated": date is not None})
    values = np.array([number]) if date is None else date
    return Stamps(in_seconds(values, holder, units, key, notes), None, tuple(notes))
