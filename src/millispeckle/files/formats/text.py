"""Tables of numbers as people and spreadsheets save them. pandas reads the rows."""

import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files.dates import parse_dates
from millispeckle.files.formats import text_layout as cells
from millispeckle.files.formats.text_layout import Layout, find_layout
from millispeckle.files.names import is_aberration, is_counter, is_time
from millispeckle.files.raw import decode, open_bytes
from millispeckle.files.stored import StoredArray, until_changed
from millispeckle.files.tables import numbered, with_table

LIMITS = {"bytes": 2**28, "lines": 2**24, "columns": 20_000}
_NAME_AND_UNIT = re.compile(r"(.*)[(\[]([^()\[\]]*+)[)\]]|([^/]*+)/ ?([mμun]?[sm]|deg|rad)")
_SUBSCRIPT = re.compile(r"(?! \(1\))(^|.)[(\[][-+\d][-+\d,; ]*+[)\]]$")  # z[0], Z(2,-2)
_DECIMAL_COMMA = re.compile(r"[+-]?+(?![1-9]\d{0,2},\d{3}$)\d*+,\d++([eE][+-]?\d+)?")  # never thousands
_FLOAT = re.compile(r"[+-]?((\d++\.?\d*+|\.\d++)(e[+-]?\d+)?|nan|inf(inity)?)")
_EXACT = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0")) else {}
_PLAIN = {"−": "-", "\ufeff": "", "\u200b": "", "\x1a": ""}


@until_changed(2)
def arrays(path: Path) -> list[StoredArray]:
    """Each column, and where there are several, the `table` of those that are no index and no time."""
    text = _read(path)
    if text.startswith("# %ECSV"):
        from millispeckle.files.formats import astropy_tables

        _check(path, "columns", text.count("name:"))
        return astropy_tables.columns(path, text.splitlines(), "ascii.ecsv")
    layout = find_layout(path, _tidied(text).split("\n"))
    _check(path, "columns", layout.width)
    frame = pd.read_csv(
        io.StringIO("\n".join(layout.rows) + "\n"),
        sep=layout.delimiter,
        names=range(layout.width),
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
        **_EXACT,
    )
    columns = list(_columns(path, layout, [column for _, column in frame.items()]))
    notes = tuple(f"{path}: {note}" for note in layout.notes)
    # Rows are frames, unless a table without titles was saved on its side.
    dims = ("time", "column") if any(title.strip("0123456789") for title in layout.titles) else None
    return with_table(columns, "table", dims=dims, usual_axis=0, notes=notes)


def _check(path: Path, what: str, count: int) -> None:
    if count > LIMITS[what]:
        raise InputError(
            f"{path} is over the limit of {LIMITS[what]:,} {what} for a text table; save it as .npy or FITS"
        )


def _read(path: Path) -> str:
    with open_bytes(path) as stream:
        data = stream.read(LIMITS["bytes"] + 1)
    _check(path, "bytes", len(data))
    text = re.sub(r"\r++\n?", "\n", decode(data))
    _check(path, "lines", text.count("\n"))
    if "\0" in text:
        raise InputError(f"{path} holds zero bytes among its text, as a write cut short leaves; remove them")
    return text


def _tidied(text: str) -> str:
    """With ordinary digits, signs and spaces. A long run of accents is slow to normalise as a whole."""
    plain = {letter: unicodedata.normalize("NFKC", letter) for letter in set(text)}
    return re.sub(r"[^\S \t\n]", " ", text.translate(str.maketrans(plain | _PLAIN)))


def _columns(path: Path, layout: Layout, series: list[Any]) -> Iterator[StoredArray]:
    """Labels and margins are left out. Any other column keeps its place, even if it cannot be read."""
    titles = [_name_and_unit(title) for title in layout.titles] or [("", None)] * layout.width
    flags = all(column.dtype == bool for column in series[len(series) > 2 :])  # a mask, perhaps with an index
    valued = [number for number, column in enumerate(series) if flags or _holds_values(column)]
    if not valued:
        return
    first, last, holding = valued[0], valued[-1], set(valued)
    patterns = {run[0] for number in valued if (run := numbered(titles[number][0]))}
    words = (cell for column in series if column.dtype.kind not in "biuf" for cell in _text(column))
    commas = any(map(_DECIMAL_COMMA.fullmatch, words))
    after_values, top = False, cells.split(layout.rows[0], layout.delimiter)
    first_titled = next((number for number, (name, _) in enumerate(titles) if name), 0)
    for number, ((name, unit), column) in enumerate(zip(titles, series, strict=True)):
        attrs = {"units": unit, "titled": bool(name)}
        more: dict[str, Any] = {"number": number, "attrs": attrs}
        if number not in holding:
            empty = not any(_text(column))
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
                attrs["empty"], missing = why, np.full(len(column), np.nan)
                yield StoredArray.of(path, name or str(number), missing, auxiliary=True, **more)
            else:
                yield StoredArray.refused(path, name or str(number), column.shape, why, **more)
            continue
        untitled = layout.titles and not name and (number == first or number < first_titled)
        if untitled and (len(valued) > 2 or column.iloc[0] in (0, 1)):
            name = "index" if number == first else f"index_{number}"  # pandas and R give theirs no title
        try:
            values, stated = _values(path, layout.numbers, column, commas)
        except InputError as error:
            yield StoredArray.refused(path, name or str(number), column.shape, str(error), **more)
        else:
            array = StoredArray.of(path, name or str(number), values, number=number, attrs=attrs | stated)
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
    text = list(filter(None, _text(column)))
    return any(map(cells.VALUE.fullmatch, text)) or bool(
        text and all(map(cells.ALMOST_A_NUMBER.fullmatch, text))
    )


def _values(path: Path, lines: list[int], column: Any, commas: bool) -> tuple[Array, dict[str, Any]]:
    """A column's numbers, and what its cells say of their unit."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(float), {}
    text = _text(column)
    if (dates := parse_dates(text)) is not None:
        return dates, {"units": "s", "dated": True}
    dated = cells.DATE.fullmatch(first := next(filter(None, text)))
    mark = "," if commas and not any("." in cell for cell in text) else "."
    unit = found[1] if (found := cells.WITH_UNIT.fullmatch(first.replace(mark, "."))) else ""
    # Fortran writes 1.2D3.
    numbers = [cell.removesuffix(unit).replace(mark, ".").lower().replace("d", "e").strip() for cell in text]
    for line, cell, number in zip(lines, text, numbers, strict=True):
        sound = parse_dates([first, cell]) is not None if dated else _FLOAT.fullmatch(number)
        if cell and not (sound and cell.endswith(unit)):
            like = "2024-01-31T12:00:00.5" if dated or cells.DATE.fullmatch(cell) else "-1234.5"
            raise InputError(
                f"{path}: line {line} has '{cell:.40}' where a number should be; "
                f"write it plainly, like {like}, or as nan if it is missing"
            )
    return np.array([float(number or "nan") for number in numbers]), {"units": unit} if unit else {}
