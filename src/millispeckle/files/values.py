"""Lone values, as headers and attributes hold them."""

from typing import Any

import numpy as np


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
