"""The parts that the page is made of, and numbers as people write them. All of it is plain text."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, SupportsFloat

Level = Literal["pass", "fail", "poor fit", "warning", "result", "deliberate", "note"]
MISSING = "–"
MOST_ROWS = 300
_FEW_ROWS = 2
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Verdict:
    """A finding in a few words, and the evidence for it."""

    level: Level
    headline: str
    detail: str = ""
    code: str = ""
    """Config lines to copy."""
    aside: str = ""
    """More detail, for which only the page has room."""

    @property
    def alarming(self) -> bool:
        return self.level in ("fail", "poor fit", "warning")

    @property
    def text(self) -> str:
        """As one line."""
        return f"{self.headline} {self.detail}".strip()


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    labels: int = 1
    """How many columns on the left are words and not numbers."""
    folded: bool = False

    def upright(self) -> "Table":
        """With a few long rows as columns, which a narrow page can hold."""
        if not len(self.rows) <= _FEW_ROWS < len(self.header) - 2:
            return self
        header, *rows = zip(self.header, *self.rows, strict=True)
        return replace(self, header=header, rows=rows, labels=1)


def number(value: SupportsFloat, digits: int = 3) -> str:
    """To `digits` significant figures, with a power of ten where it is very large or small."""
    x = float(value)
    if not math.isfinite(x):
        return MISSING
    mantissa, exponent = f"{x:.{digits - 1}e}".split("e")
    power = int(exponent)
    if x == 0 or -3 < power < 6:
        return _minus(f"{round(x, digits - 1 - power) + 0:.{max(digits - 1 - power, 0) * (x != 0)}f}")
    return _minus(mantissa) + _times_ten(power)


def with_error(value: SupportsFloat, error: SupportsFloat) -> str:
    """`value ± error`, both rounded to two figures of the error."""
    x, sigma = float(value), float(error)
    if not (math.isfinite(x) and math.isfinite(sigma) and sigma > 0):
        return number(x)
    power, last = _power(max(abs(x), sigma)), _power(sigma) - 1
    shift = 0 if -3 < power < 6 else power
    places = min(max(shift - last, 0), 12)
    text = " ± ".join(_minus(f"{round(part / 10.0**shift, places) + 0:.{places}f}") for part in (x, sigma))
    return f"({text}){_times_ten(shift)}" if shift else text


def percent(share: SupportsFloat, digits: int = 2) -> str:
    text = number(100 * float(share), digits)
    return text if text == MISSING else f"{text}%"


def position(x: SupportsFloat, y: SupportsFloat) -> str:
    return _minus(f"({round(float(x), 6) + 0:.4g}, {round(float(y), 6) + 0:.4g})")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(words: Sequence[object], most: int = 8) -> str:
    """`a, b and c`, cut short after `most`."""
    shown = [*map(str, words[:most]), *([f"{len(words) - most:,} more"] if len(words) > most else [])]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def sentence(text: str) -> str:
    """With a full stop. Only an article gets a capital, since another word may be a config key."""
    if text.startswith(("the ", "a ", "an ")):
        text = text[0].upper() + text[1:]
    return text if text.endswith((".", "?", "!")) else f"{text}."


def _power(value: float) -> int:
    return int(f"{value:.1e}".split("e")[1])


def _times_ten(power: int) -> str:
    return "×10" + str(power).translate(_SUPERSCRIPTS)


def _minus(text: str) -> str:
    return text.replace("-", "−")
