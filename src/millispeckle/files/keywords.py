"""Header keywords and attributes, and those among them that tell when a file starts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from millispeckle.files.stored import StoredArray

START_KEYWORDS = (
    *("MJD-BEG", "DATE-BEG", "MJD-OBS", "MJD_OBS", "MJD-STR", "MJD", "DATE-OBS", "DATE_OBS", "JD"),
    *("TSTART", "UNIXTIME", "start_time"),
)


def plain(value: Any) -> Any:
    """A lone word or number as Python's own."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def as_number(value: Any) -> float | None:
    """A finite number of any type, or in text; None for anything else."""
    value = plain(value)
    try:
        number = float(value) if isinstance(value, str | int | float) else np.nan
    except (ValueError, OverflowError):
        return None
    return number if np.isfinite(number) and not isinstance(value, bool) else None


def keyword(arrays: Sequence[StoredArray], *names: str) -> Any:
    """The value of the first of these header keywords or attributes that the file has."""
    lowered = [name.lower().removeprefix("hierarch ") for name in names]
    return next((value for array in arrays if (value := array.attribute(*lowered)) is not None), None)


def keyword_number(arrays: Sequence[StoredArray], *names: str) -> float | None:
    """The same, where it is a number."""
    return as_number(keyword(arrays, *names))


def start_keyword(arrays: Sequence[StoredArray]) -> str | None:
    """The keyword that tells when the file starts."""
    return next((name for name in START_KEYWORDS if keyword(arrays, name) not in (None, "", 0)), None)
