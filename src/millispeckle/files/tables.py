"""Columns side by side as one array, whatever format they came in."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.files.dates import parse_dates
from millispeckle.files.names import is_counter, is_time
from millispeckle.files.scopes import inherit
from millispeckle.files.stored import Fetch, StoredArray, blanked, index

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
_NUMBERED = re.compile(r"(\D+)(\d{1,9})(\D*)")


def numbered(name: str) -> tuple[str, int] | None:
    """`Z12` as its pattern and its number."""
    found = _NUMBERED.fullmatch(name.rpartition("/")[2][:80].casefold())
    return (f"{found[1]}#{found[3]}", int(found[2])) if found else None


def with_table(columns: Sequence[StoredArray], name: str, **more: Any) -> list[StoredArray]:
    """The columns, and where there are several, a table of those that are no index and no time."""
    columns = inherit(columns, {})
    scalar = [column for column in columns if column.ndim == 1]
    values = [column for column in scalar if not (is_counter(column) or is_time(column))]
    if len(scalar) < 2 or not values:
        return columns
    return [*columns, replace(side_by_side(values, name), columns=tuple(scalar), **more)]


def side_by_side(columns: Sequence[StoredArray], name: str) -> StoredArray:
    """(row, column), with the columns' unit if they all have the same."""

    def fetch(axis: int, start: int, stop: int) -> Array:
        rows = (0, len(columns[0])) if axis else (start, stop)
        values = np.stack([column.fetch(0, *rows) for column in columns], axis=1)
        return values[:, start:stop] if axis else values

    first, units = columns[0], {column.units for column in columns}
    attrs = {**first.attrs, "units": units.pop() if len(units) == 1 else None}
    return StoredArray(first.path, name, (len(first), len(columns)), fetch, attrs, key=first.key)


def in_memory(path: Path, name: str, values: Any, **more: Any) -> Iterator[StoredArray]:
    """What `from_storage` makes of an array that is already loaded."""
    values = np.atleast_1d(values)
    return from_storage(
        path, name, values.shape, values.dtype, lambda *span: values[index(*span)].copy(), **more
    )


def from_storage(
    path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype[Any], fetch: Fetch, **more: Any
) -> Iterator[StoredArray]:
    """Arrays of numbers from one of any type: dates become seconds, and records become columns."""
    array = StoredArray(path, name, shape, fetch, **more)
    seconds = {**array.attrs, "units": "s"}
    if dtype.kind in "biufc":
        yield array.mapped(lambda values: blanked(np.ma.getdata(values), np.ma.getmask(values)))
    elif dtype.kind in "Mm":
        yield array.mapped(_seconds, attrs=seconds | {"dated": dtype.kind == "M"})
    elif dtype.names in _COMPLEX_FIELDS:
        real, imaginary = dtype.names
        yield array.mapped(lambda values: values[real] + 1j * values[imaginary])
    elif dtype.names:
        prefix = "" if name == "0" else f"{name}/"
        fields = (part for field in dtype.names for part in _field(array, prefix, field, dtype[field]))
        yield from with_table(list(fields), f"{prefix}table", auxiliary=True, dims=("time", "column"))
    elif (
        dtype.kind in "SUOT"
        and array.is_series
        and array.size
        and _dates(fetch(0, 0, 1).ravel()[:1]) is not None
    ):
        yield as_dates(array)


def as_dates(texts: StoredArray) -> StoredArray:
    """An array of dates in text, as seconds."""

    def fetch(axis: int, start: int, stop: int) -> Array:
        # A time of day needs those before it, to know whether midnight has passed.
        values = texts.fetch(axis, 0, stop)
        if (seconds := _dates(values) if values.size else np.zeros(values.shape)) is None:
            raise TypeError(f"'{texts.name}' holds text that is not a date")
        return seconds[index(axis, start, stop)]

    return replace(texts, fetch=fetch, attrs={**texts.attrs, "units": "s", "dated": True})


def _field(records: StoredArray, prefix: str, field: str, dtype: np.dtype[Any]) -> Iterator[StoredArray]:
    def fetch(axis: int, start: int, stop: int) -> Array:
        if axis < records.ndim:
            return records.fetch(axis, start, stop)[field]
        return records.fetch(0, 0, len(records))[field][index(axis, start, stop)]

    shape = (*records.shape, *dtype.shape)
    for array in from_storage(records.path, prefix + field, shape, dtype.base, fetch):
        yield array.timed() if dtype.shape and records.ndim == 1 and len(records) > 1 else array


def _seconds(times: Array) -> Array:
    elapsed = times - np.datetime64(0, "s") if times.dtype.kind == "M" else times
    return np.asarray(elapsed / np.timedelta64(1, "s"))


def _dates(values: Array) -> Array | None:
    seconds = parse_dates([str(plain(value)) for value in values.ravel()])
    return None if seconds is None else seconds.reshape(values.shape)


def plain(value: Any) -> Any:
    """A lone word or number as Python's own."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value
