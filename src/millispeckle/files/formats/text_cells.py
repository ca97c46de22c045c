"""What one line of a text table is, and what each of its cells is."""

import csv
import re

MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "--")
_WORDS = {*MISSING, "true", "false"} - {"", "-", "--"}
NUMBER = re.compile(r"[+-]?([.,]?\d[\d.,]*+([ed][+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?.*|\d\d?[-/.]\d\d?[-/.]\d{4}.*|\d\d?:\d\d.*")
WITH_UNIT = re.compile(r"([+-]?\.?\d[\d.]*+(?:[eE][+-]?\d+)?) ?([mμun]?[sm]|deg|°|rad|arcsec|mas)")
SPREADSHEET_ERROR = re.compile(
    r"#([A-ZÀ-ÞĀ-ſΑ-ΩЁ-Я¡¿/0_]{2,12}[!?]|(N/?[AVDB]|ERROR|GETTING_DATA)(?![^,;\t|]))|#N/A\b"
    r"|#{3,}+(?=[,;\t|] *[-+.\d])|Err:\d+|\*{4,}+(?![^,;\t|])"
)
"""What stands in a cell whose formula failed, in any language. It starts no comment."""
_COMMENTS = ("#", "%", "//", "!", "```")
ALMOST_A_NUMBER = re.compile(r"\(\d[\d.,]*+\)|[+-]?\d[\d.,]*+(-| .*)|[^\d(\[]*+\d++[.,]\d++")


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells."""
    if delimiter == " ":
        cells: list[str] = []
        for word in line.split():
            # A unit stays with its name or its number, and a time of day with its date.
            dated = cells and word[2:3] == ":" and re.fullmatch(r"\d{4}[-/]\d\d[-/]\d\d", cells[-1])
            if dated or (cells and word[0] in "([" and len(cells[-1]) < 200):
                cells[-1] += f" {word}"
            else:
                cells.append(word)
        return [cell.strip("\"'") for cell in cells]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [""])
    except csv.Error:  # a cell beyond the module's limit
        cells = line.split(delimiter)
    return [cell.strip().strip("'") for cell in cells]


def quoted(cell: str) -> str:
    return '"' + cell.replace('"', "") + '"'


def is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(_COMMENTS) and not SPREADSHEET_ERROR.match(line)


def without_comment(line: str) -> str:
    found = re.search(r"\s#\s", line) if "#" in line else None
    return line[: found.start()] if found else line


def is_empty(line: str) -> bool:
    return not line.strip(' \t,;|"')


def has_words(line: str) -> bool:
    return bool(line.strip(' \t,;|"#%/!-=:`'))


def is_value(cell: str) -> bool:
    patterns = (NUMBER, DATE, WITH_UNIT, SPREADSHEET_ERROR)
    return any(form.fullmatch(cell) for form in patterns) or cell.lower() in _WORDS
