"""Which columns of a table are its modes. An index or a time never is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.wavefronts import Columns, Recorded
from millispeckle.errors import InputError
from millispeckle.files import StoredArray
from millispeckle.files.choosing import listing, named
from millispeckle.files.names import is_aberration, is_counter, is_time, may_name
from millispeckle.files.tables import numbered, side_by_side
from millispeckle.optics.bases.zernike import noll_orders
from millispeckle.units import conversion, is_unit
from millispeckle.wavefronts.products import scaled


def selected(vectors: StoredArray, columns: Columns, key: str) -> StoredArray:
    """The config's range of (time, value). In a table, the numbers count all of the file's columns."""
    table = vectors.columns
    # Only a text table's columns have numbers of their own, which count its labels too.
    own = len({column.number for column in table}) == len(table) > 0
    numbers = [column.number or 0 for column in table] if own else list(range(len(table) or vectors.shape[1]))

    def number(end: str | int) -> int:
        if isinstance(end, str) and (found := named(list(table), end)):
            return numbers[[column.name for column in table].index(found[0].name)]
        if isinstance(end, int) and 0 <= end <= numbers[-1]:
            return end
        names = f", which are {listing(list(table))}" if table else ""
        raise InputError(
            f"{vectors.label} has no column {end!r}; `{key}.columns` counts them from 0 to "
            f"{numbers[-1]}{names}"
        )

    first, last = number(columns.first), number(numbers[-1] if columns.last is None else columns.last)
    if not table and first <= last:
        return vectors.cut(1, first, last - first + 1)
    within = [column for column, at in zip(table, numbers, strict=False) if first <= at <= last]
    if not (within := [column for column in within if not (is_counter(column) or is_time(column))]):
        raise InputError(
            f"{vectors.label} has no values in columns {first} to {last}; correct `{key}.columns`"
        )
    return _joined(vectors, within)


def of_table(
    vectors: StoredArray, source: Recorded, widths: set[int] | None, notes: list[str]
) -> StoredArray:
    """A table's modes in one unit, and in the order of their numbers where their titles have any."""
    for counter in filter(is_counter, vectors.columns):
        _note_skips(counter[:].astype(float), f"{vectors.label}: its counter '{counter.name}'", notes)
    columns = [column for column in vectors.columns if not (is_counter(column) or is_time(column))]
    if not columns:
        return vectors
    runs = {place: run for place, column in enumerate(columns) if (run := numbered(column.name))}
    named_modes = any(is_aberration(column.name) for column in columns[min(runs, default=0) :])
    if len({pattern for pattern, _ in runs.values()}) != 1 or len(runs) < 2 or named_modes:
        return _joined(vectors, columns)
    numbers = sorted(number for _, number in runs.values())
    ordered = [columns[place] for place in sorted(runs, key=runs.__getitem__)]
    others = [column for place, column in enumerate(columns) if place not in runs]
    before = columns[: min(runs)]  # such as tip and tilt, before Z4
    if source.basis and source.basis.zernike and not source.reconstructor:
        first = source.basis.zernike.first
        if numbers != list(range(numbers[0], numbers[0] + len(numbers))):
            raise InputError(
                f"{vectors.label}: its columns {listing(ordered)} skip or repeat a number, so that later "
                "modes would shift; add a column of zeros for each that is missing"
            )
        before = [] if numbers[0] == first else before
        if ordered[0].name.rpartition("/")[2][0] in "zZ" and 1 < numbers[0] != first + len(before):
            raise _misplaced(vectors, ordered[0].name, first + len(before))
    elif others and (not widths or len(columns) in widths):
        return _joined(vectors, columns)
    elif widths and len(ordered) in widths:
        before = []
    if left := others[len(before) :]:
        notes.append(
            f"{vectors.label}: {listing(left)} is not numbered like the modes, and is left out; "
            f"to choose for yourself, set `{vectors.key}.columns`"
        )
    return _joined(vectors, before + ordered)


def check_noll_order(vectors: StoredArray, titles: Sequence[str], first: int) -> None:
    """Refuse a title, such as `defocus`, whose place makes it another mode."""
    for index, title in enumerate(titles, first):
        radial, azimuthal = noll_orders(index)
        if not may_name(title, radial, abs(azimuthal)):
            raise _misplaced(vectors, title, index)


def _misplaced(vectors: StoredArray, title: str, index: int) -> InputError:
    return InputError(
        f"{vectors.label}: its column '{title}' would be read as Zernike {index} in Noll's order; correct "
        f"`{vectors.key}.basis.zernike.first`, put the columns in that order, or give their maps as "
        "`basis: {file: MODES}`"
    )


def _joined(table: StoredArray, columns: Sequence[StoredArray]) -> StoredArray:
    """Side by side, in the first one's unit."""
    if len(spellings := {column.units for column in columns}) > 1:  # `Z4 (defocus)` is in no unit
        remarks = {unit for unit in spellings if unit and not is_unit(unit)}
        columns = [
            replace(column, attrs={**column.attrs, "units": None}) if column.units in remarks else column
            for column in columns
        ]
    stated = [column for column in columns if column.units]
    sizes = {
        unit: conversion(str(unit), str(stated[0].units)) for unit in {column.units for column in stated}
    }
    if odd := [column for column in stated if not sizes[column.units]]:
        raise InputError(
            f"{table.label}: column '{odd[0].name}' is in '{odd[0].units}', and '{stated[0].name}' in "
            f"'{stated[0].units}'; take each kind with its own `columns`, and add them up with `plus`"
        )
    if len(stated) < len(columns) and len(sizes) > 1:
        raise InputError(f"{table.label}: its columns state different units, and some none; state each one's")
    whole = side_by_side([scaled(column, sizes.get(column.units) or 1) for column in columns], table.name)
    unit = stated[0].units if len(stated) == len(columns) else None if stated else table.units
    attrs = {**table.attrs, "units": unit}
    return replace(table, shape=whole.shape, fetch=whole.fetch, attrs=attrs, columns=tuple(columns))


def _note_skips(counts: Array, what: str, notes: list[str]) -> None:
    steps = np.diff(counts[np.isfinite(counts)]) / np.diff(np.flatnonzero(np.isfinite(counts)))
    if (
        len(steps) > 1
        and len(odd := np.flatnonzero(steps != np.median(steps)))
        and (counts[np.isfinite(counts)] % 1 == 0).all()
    ):
        notes.append(
            f"{what} skips or repeats {len(odd):,} time(s), first after row {odd[0]}; match by timestamps, "
            "not by a lag"
        )
