"""Dates, units of time and time scales, as seconds since 1970 in UTC."""

import re
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.units import TIMES, canonical, conversion

DAY = 86400.0
DAY_OF_1970 = {"mjd": 40587.0, "jd": 2440587.5}
_DATE = re.compile(r"(\d{4})[-/](\d\d)[-/](\d\d.*?) ?(UTC?|GMT)?")
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d):(\d\d([.,]\d+)?)Z?")
_OTHER_NAMES = {"iat": "tai", "gps": "tai", "tdt": "tt", "et": "tt"}
_GPS_BEHIND_TAI = 19.0


def seconds_in(unit: str) -> float | None:
    """Seconds in a unit such as `ms`, `100 ns`, `mjd` or `days since 2024-1-1`; None for any other text."""
    name = unit.strip().lower().partition(" since ")[0].strip("[]() ")
    if name in DAY_OF_1970:
        return DAY
    multiple = re.fullmatch(r"([1-9]\d{0,8}) ?(\D+)", name)
    count, name = (int(multiple[1]), multiple[2]) if multiple else (1, name)
    return count * size if canonical(name) in TIMES and (size := conversion(name, "s")) else None


def since(seconds: Array, epoch: str, calendar: str) -> Array:
    """Seconds from the epoch of a unit in the CF conventions. `ValueError` where that is no date."""
    import cftime

    # cftime passes over a time zone whose hour has one digit, which is how CF's own example writes it.
    epoch = re.sub(r"(?<=\d) ?([+-])(\d(:\d\d))$|(?<=\d) ([+-])(\d)$", _padded, epoch.strip().upper())
    calendar = {"tai": "standard", "utc": "standard", "none": "standard"}.get(calendar, calendar)
    first = float(np.floor(first_known(seconds)))
    moment: Any = cftime.num2date(first, f"seconds since {epoch}", calendar)
    start = datetime(*moment.timetuple()[:6]).replace(microsecond=moment.microsecond, tzinfo=UTC)
    return start.timestamp() + (seconds - first)


def _padded(zone: re.Match[str]) -> str:
    return f" {zone[1]}0{zone[2]}" if zone[1] else f" {zone[4]}0{zone[5]}:00"


def first_known(values: Array) -> float:
    """The first value that is not missing, or 0."""
    known = np.isfinite(values)
    return float(values[known.argmax()]) if known.any() else 0.0


def ahead_of_utc(scale: str, reading: float) -> float | None:
    """By how many seconds a clock on that scale is ahead when it shows `reading`. None for an unknown one."""
    name = scale.strip().lower().partition("(")[0]
    if name in ("", "utc", "ut", "gmt"):
        return 0.0
    from astropy.time import Time
    from astropy.utils import iers

    # UT1 would need a table of the Earth's rotation.
    if (scale := _OTHER_NAMES.get(name, name)) not in set(Time.SCALES) - {"ut1", "local"}:
        return None
    days, rest = divmod(reading + (_GPS_BEHIND_TAI if name == "gps" else 0), DAY)
    with iers.conf.set_temp("auto_download", False), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of leap seconds that may yet be announced
        moment = Time(days + DAY_OF_1970["mjd"], rest / DAY, format="mjd", scale=scale)
        return round(float(reading - moment.utc.to_datetime(UTC, leap_second_strict="silent").timestamp()), 6)


def parse_dates(texts: Sequence[str]) -> Array | None:
    """ISO 8601 dates, by default in UTC, or times of day. NaN for an empty text; None for any other."""
    seconds, of_day = np.full(len(texts), np.nan), set()
    for place, text in enumerate(map(str.strip, texts)):
        if not text:
            continue
        if (value := _parse_date(text)) is None:
            return None
        seconds[place] = value
        of_day.add(":" in text[:3])
    if of_day == {True}:
        known = np.isfinite(seconds)
        seconds[known] += DAY * np.cumsum(np.diff(seconds[known], prepend=0) < -DAY / 2)  # past midnight
    return seconds if len(of_day) == 1 else None


def _parse_date(text: str) -> float | None:
    if clock := _TIME_OF_DAY.fullmatch(text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    if not (date := _DATE.fullmatch(text[:80])):
        return None
    try:
        moment = datetime.fromisoformat("-".join(date.groups()[:3]))
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None
