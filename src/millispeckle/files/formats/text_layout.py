"""What pandas must be told of a text table: its delimiter, its titles, and which lines are rows."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from millispeckle.errors import InputError

_NO_VALUE = ("na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none")
MISSING = ("", "-", "--", *_NO_VALUE)
DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?.*|\d\d?[-/.]\d\d?[-/.]\d{4}.*|\d\d?:\d\d.*")
WITH_UNIT = re.compile(r"[+-]?\.?\d[\d.]*+(?:[eE][+-]?\d+)? ?([mμun]?[sm]|deg|°|rad|arcsec|mas)")
_NUMBER = r"(?i:[+-]?([.,]?\d[\d.,]*+([ed][+-]?\d+)?|nan|inf(inity)?))"
_FAILED_FORMULA = (  # in any language
    r"#([A-ZÀ-ÞĀ-ſΑ-ΩЁ-Я¡¿/0_]{2,12}[!?]|(N/?[AVDB]|ERROR|GETTING_DATA)(?![^,;\t|]))|#N/A\b"
    r"|#{3,}+(?=[,;\t|] *[-+.\d])|Err:\d+|\*{4,}+(?![^,;\t|])"
)
VALUE = re.compile("|".join((_NUMBER, DATE.pattern, WITH_UNIT.pattern, _FAILED_FORMULA)))
ALMOST_A_NUMBER = re.compile(r"\(\d[\d.,]*+\)|[+-]?\d[\d.,]*+(-| .*)|[^\d(\[]*+\d++[.,]\d++")

_COMMENT = re.compile(rf"\s*+(?!{_FAILED_FORMULA})(#|%|//|!|```)")
_TOTAL = re.compile(r'[ "]*(total|sum|mean|average)[ ":]*[,;\t| ]', re.IGNORECASE)
_UNIT = re.compile(
    r"-*|[(\[].*[)\]]|[mμun]?[sm]|sec|deg(rees?)?|°|rad(ians?)?|waves|m?jd|microns?|arcsec|mas", re.IGNORECASE
)
_FAILED_READING = re.compile(r"--?|\?+|x+|err(or)?|invalid|missing|bad|fail(ed)?|overflow")
# Where spaces divide the cells, a unit stays with its name, and a time of day with its date.
_NO_DIVIDE = re.compile(r"\t((?=[(\[])|(?<=\d{4}[-/]\d\d[-/]\d\d\t)(?=\d\d:))")
_MOST_TITLE_LINES = 1000


@dataclass
class Layout:
    """A table's rows, each of `width` cells."""

    rows: list[str]
    numbers: list[int]
    """Each row's line in the file."""
    delimiter: str
    width: int
    titles: list[str]
    """One for each column, or none."""
    notes: list[str]
    """What was passed over, and might have been data."""


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells."""
    if delimiter == " ":
        line, delimiter = _NO_DIVIDE.sub(" ", "\t".join(line.split())), "\t"
    if '"' not in line:
        return [cell.strip().strip("'") for cell in line.split(delimiter)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("'").replace("\t", " ") for cell in cells]


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', "") + '"'


def _is_empty(line: str) -> bool:
    return not line.strip(' \t,;|"')


def _has_words(line: str) -> bool:
    return bool(line.strip(' \t,;|"#%/!-=:`'))


def _is_value(cell: str) -> bool:
    return bool(VALUE.fullmatch(cell)) or cell.lower() in (*_NO_VALUE, "true", "false")


def find_layout(path: Path, lines: list[str]) -> Layout:
    """The rows of data, and the titles above them."""
    numbers = [number for number, line in enumerate(lines, 1) if line.strip(" ") and not _COMMENT.match(line)]
    while numbers and (_is_empty(last := lines[numbers[-1] - 1]) or _TOTAL.match(last)):
        numbers.pop()
    body = [lines[number - 1] for number in numbers]
    body = [re.split(r"\s#\s", line)[0] if "#" in line else line for line in body]
    delimiter = _delimiter(body)
    if (first := _first_row(body, delimiter)) is None:
        raise InputError(
            f"{path} holds no numbers; write one row of values to a line, with dates as 2024-01-31T12:00:00.5"
        )
    cells = split(body[first], delimiter)
    above = [line for line in lines[: numbers[first] - 1][-_MOST_TITLE_LINES:] if _has_words(line)]
    starts = [split(line, delimiter)[0] for line in body[first : first + 2]]
    titles = _titles(above[-2:], cells, delimiter, bool(first), starts in (["0", "1"], ["1", "2"]))
    while first and _is_empty(body[first - 1]) and (titles or not any(map(_has_words, body[:first]))):
        first -= 1  # an empty row is still a row
    if len(body) - first == 1 and not titles:  # a series written along one line
        return Layout(list(map(_quoted, cells)), numbers[-1:] * len(cells), ",", 1, [], [])
    layout = Layout(body[first:], numbers[first:], delimiter, len(cells), titles, [])
    layout.notes += _passed_over(lines, layout)
    _square_up(path, layout)
    return layout


def _delimiter(body: list[str]) -> str:
    """The first that all of the last rows have. A comma comes last, since it may be a decimal comma."""
    tail = [re.sub(r'"[^"]*+"', "cell", line) for line in body[-20:] if not _is_empty(line)]
    tail = tail[-max(len(tail) // 2, 1) :]
    found = next((mark for mark in "\t;|," if all(mark in line for line in tail)), " ")
    return " " if found == "\t" and not any("\t" in line.strip() for line in tail) else found


def _passed_over(lines: list[str], layout: Layout) -> Iterator[str]:
    """Lines among the rows, or just above them, that may have been frames."""
    skipped = sorted(set(range(layout.numbers[0], layout.numbers[-1])).difference(layout.numbers))
    blanks = [number for number in skipped if not lines[number - 1].strip()]
    if 0 < len(blanks) < len(layout.rows) - 1:
        yield f"line {blanks[0]} is blank, and counts as no row"
    for number in skipped:
        cells = split(lines[number - 1].lstrip("#%/! "), layout.delimiter)
        if len(cells) == layout.width > 1 and all(map(_is_value, cells[1:])):
            yield f"line {number} is a comment that looks like a row, and counts as none"
            break
    above = split(lines[layout.numbers[0] - 2].lower(), layout.delimiter) if layout.numbers[0] > 1 else []
    decimals = any("." in cell and re.fullmatch(_NUMBER, cell) for cell in above)
    if len(above) == layout.width > 2 and (decimals or all(map(_FAILED_READING.fullmatch, above))):
        yield f"line {layout.numbers[0] - 1} is taken for titles, and counts as no row"


def _first_row(body: list[str], delimiter: str) -> int | None:
    """A title may hold a number too, but not in the pattern that the rows of data share."""

    def words(cells: list[str]) -> int:
        return sum(not (cell.lower() in MISSING or _is_value(cell) or cell[:1].isdigit()) for cell in cells)

    tail = [cells for line in body[-20:] if any(map(_is_value, cells := split(line, delimiter)))]
    labels, titled, spoilt = min(map(words, tail), default=0), False, None
    for place, line in enumerate(body[:_MOST_TITLE_LINES] if tail else ()):
        cells = split(line, delimiter)
        whole = len(cells) == len(tail[-1])
        if not any(map(_is_value, cells)):
            if titled and whole and _is_spoilt(cells, tail[-1]):
                spoilt = spoilt or place
            elif whole and all(cells[1:]):  # what came before was a heading
                titled, spoilt = True, None
        elif titled or not _numbers_columns(cells, body[place + 1 : place + 4], delimiter):
            if words(cells) <= labels or (
                whole and (_is_value(cells[0]) or 2 * words(cells) < len(cells) - 1)
            ):
                return spoilt or place
            spoilt = spoilt or (place if titled and whole else None)
    return spoilt


def _is_spoilt(cells: list[str], sound: list[str]) -> bool:
    """Whether a line below the titles is a row that has lost its numbers, and not more titles."""
    values = [cell for cell, model in zip(cells, sound, strict=True) if _is_value(model)]
    return (any(cells) and not any(values)) or any(map(ALMOST_A_NUMBER.fullmatch, values))


def _numbers_columns(cells: list[str], below: list[str], delimiter: str) -> bool:
    """Whether it is the row 0, 1, 2 that pandas puts above columns without names."""
    indexed = cells[0] == "" or not _is_value(cells[0])
    counted = cells[indexed:]
    if not counted or not counted[0].isdecimal() or len(counted[0]) > 3:
        return False
    if counted != [str(int(counted[0]) + place) for place in range(len(counted))]:
        return False
    rows = [split(line, delimiter)[-len(counted) :] for line in below]
    decimals = bool(rows) and not any(row[0].lstrip("-").isdecimal() for row in rows)
    # Among whole numbers, a row of three or more that counts from 0 is data only if the next counts on.
    alone = (
        delimiter != " "
        and len(counted) > 2
        and bool(rows)
        and rows[0][-1] != str(2 * len(counted) - 1)
        and rows[0] != counted
    )
    return (counted[0] == "0" and (cells[0] == "" or alone)) or (decimals and len(cells) > 1)


def _titles(
    above: list[str], cells: list[str], delimiter: str, uncommented: bool, counted: bool
) -> list[str]:
    """From the last line above the data, or from two where the last holds only units."""
    rows = [line.strip(" ").lstrip("#%/! ") if _COMMENT.match(line) else line for line in above]
    width, filled = len(cells), max(place for place, cell in enumerate(cells, 1) if cell)
    none: list[str] = []
    names, titles = ([none, none] + [_title_cells(row, delimiter, filled, width) for row in rows])[-2:]
    if len(names) == len(titles) == width and all(_UNIT.fullmatch(cell) for cell in titles):
        return [f"{name} ({unit.strip('()[]-')})" for name, unit in zip(names, titles, strict=True)]
    if titles and _COMMENT.match(above[-1]) and all(map(_is_value, titles)):  # a row that was commented out
        return _titles(above[:-1], cells, delimiter, uncommented, counted)
    if width > 2 and sum(map(bool, titles)) == 1:  # a heading above the whole table
        return []
    if width == 1 and len(titles) > 1 and delimiter == " " and uncommented:
        return [rows[-1].strip('" ')]
    if uncommented and len(titles) == width - 1 > 0 and counted:  # R, and pandas' to_string
        return ["", *titles]
    return (titles + [""] * width)[:width] if filled <= len(titles) and not any(titles[width:]) else []


def _title_cells(line: str, delimiter: str, fewest: int, most: int) -> list[str]:
    """numpy.savetxt leaves the titles as typed, often with another delimiter than the rows'."""
    options = [split(line, mark) for mark in dict.fromkeys((delimiter, ",", " "))]
    options[1:] = [
        cells for cells in options[1:] if all(len(cell.split("(")[0].split()) < 3 for cell in cells)
    ]
    return next((cells for cells in options if fewest <= len(cells) <= most), options[0])


def _square_up(path: Path, layout: Layout) -> None:
    """pandas would pad a short row and run on past a stray quote, so it gets rows that have neither."""
    delimiter, width, rows = layout.delimiter, layout.width, layout.rows
    mark = layout.delimiter = "\t" if delimiter == " " else delimiter
    for place, row in enumerate(rows):
        if delimiter != " " and row.count(mark) == width - 1 and '"' not in row:
            continue
        plain = delimiter == " " and not re.search(r"[:\"'(\[]", row)  # for speed
        cells = row.split() if plain else split(row, delimiter)
        if _is_empty(row) and width <= 2:
            cells = [""] * width
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{path}: line {layout.numbers[place]} has {len(cells)} value(s) where line "
                f"{layout.numbers[0]} has {width}; give every line the same number"
            )
        rows[place] = mark.join(map(_quoted, cells[:width]) if '"' in row else cells[:width])
    if not layout.titles and mark == "," and all(re.fullmatch(r"[+-]?\d+,\d+", row) for row in rows):
        raise InputError(
            f"{path}: line {layout.numbers[0]}, '{rows[0]:.40}', may be two columns or a decimal comma; "
            "write decimal points, or add a line that names the two columns"
        )
