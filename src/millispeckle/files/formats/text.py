"""Tables of numbers as people and spreadsheets save them. pandas reads the rows."""

import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files.dates import parse_dates
from millispeckle.files.formats import text_cells as cells
from millispeckle.files.formats.text_encoding import decode, tidied
from millispeckle.files.formats.text_layout import Layout, check_size, find_layout
from millispeckle.files.names import is_aberration, is_counter, is_time
from millispeckle.files.raw import decompressor, open_bytes
from millispeckle.files.stored import StoredArray, version
from millispeckle.files.tables import numbered, with_table

MAX_BYTES = 2**28
_NAME_AND_UNIT = re.compile(r"(.*)[(\[]([^()\[\]]*+)[)\]]|([^/]*+)/ ?([mμun]?[sm]|deg|rad)")
_SUBSCRIPT = re.compile(r"(?! \(1\))(^|.)[(\[][-+\d][-+\d,; ]*+[)\]]$")  # z[0], Z(2,-2)
_THOUSANDS = r"[+-]?[1-9]\d{0,2}(?:,\d{3})+"
_EXACT = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0")) else {}
_SPELLINGS = [form for word in cells.MISSING for form in {word, word.upper(), word.title()}] + ["NaN", "NaT"]


def arrays(path: Path) -> tuple[StoredArray, ...]:
    """Each column, and where there are several, the `table` of those that are no index and no time."""
    return _parsed(path, version(path))


@lru_cache(maxsize=2)
def _parsed(path: Path, _version: tuple[int, ...]) -> tuple[StoredArray, ...]:
    text = _read(path)
    if text.startswith("# %ECSV"):
        from millispeckle.files.formats import astropy_tables

        check_size(path, text.count("\n"), text.count("name:"))
        return tuple(astropy_tables.columns(path, text.splitlines(), "ascii.ecsv"))
    layout = find_layout(path, tidied(text))
    frame = pd.read_csv(
        io.StringIO("\n".join(layout.rows) + "\n"),
        sep=layout.delimiter,
        names=range(layout.width),
        index_col=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        keep_default_na=False,
        na_values=_SPELLINGS,
        low_memory=False,
        **_EXACT,
    )
    columns = list(_columns(path, layout, frame))
    notes = tuple(f"{path}: {note}" for note in layout.notes)
    # Rows are frames, unless a table without titles was saved on its side.
    dims = ("time", "column") if any(title.strip("0123456789") for title in layout.titles) else None
    return tuple(with_table(columns, "table", dims=dims, usual_axis=0, notes=notes))


def _read(path: Path) -> str:
    if decompressor(path) or path.stat().st_size <= MAX_BYTES:
        with open_bytes(path) as stream:
            data = stream.read(MAX_BYTES + 1 if decompressor(path) else -1)
        if len(data) <= MAX_BYTES:
            return decode(data)
    raise InputError(f"{path} is over the limit of 256 MiB for a text table; save it as .npy or FITS")


def _columns(path: Path, layout: Layout, frame: Any) -> Iterator[StoredArray]:
    """Labels and margins are left out. Any other column keeps its place, even if it cannot be read."""
    titles = [_name_and_unit(title) for title in layout.titles] or [("", None)] * layout.width
    series = [column for _, column in frame.items()]
    flags = all(column.dtype == bool for column in series[len(series) > 2 :])  # a mask, perhaps with an index
    holds = [flags or _holds_values(column) for column in series]
    if not any(holds):
        return
    first, last = holds.index(True), len(holds) - 1 - holds[::-1].index(True)
    patterns = {
        run[0] for (name, _), held in zip(titles, holds, strict=True) if held and (run := numbered(name))
    }
    commas = any(_has_decimal_commas(column) for column in series if column.dtype.kind not in "biuf")
    after_values, top = False, cells.split(layout.rows[0], layout.delimiter) + [""] * layout.width
    first_titled = next((number for number, (name, _) in enumerate(titles) if name), 0)
    for number, ((name, unit), column) in enumerate(zip(titles, series, strict=True)):
        more: dict[str, Any] = {
            "number": number,
            "attrs": {"units": unit, "titled": bool(name)},
        }
        if not holds[number]:
            empty = column.isna().all()
            in_run = (numbered(name) or ("",))[0] in patterns or is_aberration(name) or name.isdecimal()
            # Words between two columns of values are no labels, and a column of `nan` is no margin.
            within = after_values and (name or not (layout.titles and empty))
            filled = empty and not layout.titles and top[number]
            if not (in_run or filled or (number < last and (within or (name and empty)))):
                if empty and not layout.titles and number == first - 1:
                    layout.notes.append(f"the {first} column(s) before the values are empty, and passed over")
                continue
            title = f"'{name}'" if name else f"{number} (counting from 0)"
            cause = "is empty" if empty else "holds no numbers"
            why = f"{path}: column {title} {cause}; fill it in, or delete it"
            if empty:  # as in a map, outside its aperture
                more["attrs"]["empty"], missing = why, np.full(len(column), np.nan)
                yield StoredArray.of(path, name or str(number), missing, auxiliary=True, **more)
            else:
                yield StoredArray.refused(path, name or str(number), column.shape, why, **more)
            continue
        untitled = layout.titles and not name and (number == first or number < first_titled)
        if untitled and (sum(holds) > 2 or column.iloc[0] in (0, 1)):
            name = "index" if number == first else f"index_{number}"  # pandas and R give theirs no title
        try:
            values, attrs = _values(path, layout, column, commas)
        except InputError as error:
            yield StoredArray.refused(path, name or str(number), column.shape, str(error), **more)
        else:
            array = StoredArray.of(path, name or str(number), values, **more)
            array = replace(array, attrs={**array.attrs, **attrs})
            after_values |= not (is_counter(array) or is_time(array))
            yield array


def _name_and_unit(title: str) -> tuple[str, str | None]:
    title = unicodedata.normalize("NFC", title[:200])
    found = None if _SUBSCRIPT.search(title) else _NAME_AND_UNIT.fullmatch(title)
    name, unit = (found[1] or found[3] or "", found[2] or found[4]) if found else (title, None)
    return name.strip().replace("/", " "), unit


def _text(column: Any) -> list[str]:
    """Its cells, with the missing ones empty."""
    text = (str(cell).strip().strip("'") for cell in column.tolist())
    return ["" if cell.lower() in cells.MISSING else cell for cell in text]


def _holds_values(column: Any) -> bool:
    if column.dtype.kind in "biuf":
        return bool(column.dtype.kind != "b" and column.notna().any())
    forms = (cells.NUMBER, cells.DATE, cells.WITH_UNIT, cells.SPREADSHEET_ERROR)
    text = list(filter(None, _text(column)))
    almost = bool(text) and all(map(cells.ALMOST_A_NUMBER.fullmatch, text))
    return almost or any(form.fullmatch(cell) for cell in text for form in forms)


def _has_decimal_commas(column: Any) -> bool:
    """A comma is a decimal comma only where it cannot be separating thousands."""
    return any(
        re.fullmatch(r"[+-]?\d*+,\d++(?:[eE][+-]?\d+)?", cell) and not re.fullmatch(_THOUSANDS, cell)
        for cell in _text(column)
    )


def _values(path: Path, layout: Layout, column: Any, commas: bool) -> tuple[Array, dict[str, Any]]:
    """A column's numbers, and what its cells say of their unit."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(float), {}
    text = _text(column)
    if (dates := parse_dates(text)) is not None:
        return dates, {"units": "s", "dated": True}
    dated = cells.DATE.fullmatch(next(filter(None, text)))
    commas = commas and not any("." in cell for cell in text)
    values, units = np.full(len(text), np.nan), set()
    for place, cell in enumerate(text):
        if not cell or (dated and parse_dates([cell]) is not None):
            continue
        number = cell.replace(",", ".") if commas else cell
        number, unit = found.groups() if (found := cells.WITH_UNIT.fullmatch(number)) else (number, None)
        units.add(unit)
        try:
            values[place] = float(number.lower().replace("d", "e").replace("_", "?"))
        except ValueError:
            units = {None, ""}
        if len(units) > 1 or dated:
            like = "2024-01-31T12:00:00.5" if cells.DATE.fullmatch(cell) or dated else "-1234.5"
            raise InputError(
                f"{path}: line {layout.numbers[place]} has '{cell:.40}' where a number should be; "
                f"write it plainly, like {like}, or as nan if it is missing"
            )
    if dated:
        raise InputError(
            f"{path}: a column mixes dates with times of day; write each as 2024-01-31T12:00:00.5"
        )
    return values, {"units": unit} if (unit := units.pop()) else {}
