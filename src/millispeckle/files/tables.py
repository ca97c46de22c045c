"""Columns side by side as one array, whatever format they came in."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files.dates import parse_dates
from millispeckle.files.keywords import plain
from millispeckle.files.names import is_counter, is_time
from millispeckle.files.scopes import inherit
from millispeckle.files.stored import Fetch, StoredArray, blanked, index

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
_DECIMAL = re.compile(r"[+-]?\d*+\.\d++([eE][+-]?\d+)?")
_NARROW = 8
SAMPLED_ROWS = 100
_NUMBERED = re.compile(r"(\D+)(\d{1,9})(\D*)")


def numbered(name: str) -> tuple[str, int] | None:
    """`Z12` as its pattern and its number."""
    found = _NUMBERED.fullmatch(name.rpartition("/")[2][:80].casefold())
    return (f"{found[1]}#{found[3]}", int(found[2])) if found else None


def with_table(
    columns: Sequence[StoredArray], name: str, shared: Mapping[str, Any] | None = None, **more: Any
) -> list[StoredArray]:
    """The columns, and where there are several, a table of those that are no index, no time and no flag.

    `shared` holds the attributes of the table as a whole.
    """
    flags = {column.name: column for column in columns if column.attrs.get("is flag")}
    columns = inherit([_masked(column, flags.get(f"{column.name}.mask")) for column in columns], shared or {})
    scalar = [column for column in columns if column.ndim == 1]
    values = [column for column in scalar if not (is_counter(column) or is_time(column))]
    if numbers := [column for column in values if column.name not in flags]:
        scalar, values = [column for column in scalar if column.name not in flags], numbers
    if len(scalar) < 2 or not values:
        return columns
    return [*columns, replace(side_by_side(values, name), columns=tuple(scalar), **more)]


def _masked(column: StoredArray, mask: StoredArray | None) -> StoredArray:
    """astropy can keep a column's mask in a column beside it."""
    if mask is None or mask.shape != column.shape:
        return column
    return replace(column, fetch=lambda *span: blanked(column.fetch(*span), mask.fetch(*span)))


def as_columns(array: StoredArray) -> list[StoredArray]:
    """The columns of a plain array that is a narrow table, either way round. None for any other."""
    array = array.squeeze(2)
    if array.ndim != 2 or array.columns or not 1 < min(array.shape) <= min(_NARROW, max(array.shape) - 1):
        return []
    axis = int(np.argmin(array.shape))
    return [
        replace(array.plane(axis, place), name=str(place), number=place, auxiliary=False)
        for place in range(array.shape[axis])
    ]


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
        attrs = {**array.attrs, "is flag": True} if dtype.kind == "b" else array.attrs
        yield array.mapped(lambda values: blanked(np.ma.getdata(values), np.ma.getmask(values)), attrs=attrs)
    elif dtype.kind in "Mm":
        yield array.mapped(_seconds, attrs=seconds | {"dated": dtype.kind == "M"})
    elif dtype.names in _COMPLEX_FIELDS:
        real, imaginary = dtype.names
        yield array.mapped(lambda values: values[real] + 1j * values[imaginary])
    elif dtype.names:
        prefix = "" if name == "0" else f"{name}/"
        fields = (part for field in dtype.names for part in _field(array, prefix, field, dtype[field]))
        yield from with_table(
            list(fields), f"{prefix}table", array.attrs, auxiliary=True, dims=("time", "column")
        )
    elif dtype.kind in "SUOT" and array.is_series and array.size:
        try:
            sample = list(filter(None, _texts(fetch(0, 0, min(shape[0], SAMPLED_ROWS)))))[:SAMPLED_ROWS]
        except InputError:  # words of any length, a letter to a cell
            return
        if parse_dates(sample[:1]) is not None:
            yield as_dates(array)
        elif len(sample) > 1 and 2 * sum(_DECIMAL.fullmatch(text) is not None for text in sample) > len(
            sample
        ):
            yield array.mapped(partial(_numbers, array), auxiliary=True)


def _texts(values: Array) -> list[str]:
    return [str(plain(value)).strip() for value in np.ma.filled(values, "").ravel()]


def _numbers(array: StoredArray, values: Array) -> Array:
    """Numbers that were saved as text, as happens to a whole column once one cell is spoilt."""
    try:
        return np.reshape([float(text or "nan") for text in _texts(values)], values.shape)
    except ValueError as error:
        raise InputError(
            f"{array.path}: '{array.name}' has text among its numbers ({error!s:.80}); write nan there"
        ) from None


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
    seconds = parse_dates(_texts(values))
    return None if seconds is None else seconds.reshape(values.shape)
