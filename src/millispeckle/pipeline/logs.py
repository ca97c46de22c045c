"""What the jobs' logs tell the terminal."""

import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path

MISTAKE = "error: "
"""What starts the last lines of a log, where the user can put the cause right."""

WATCHED = "MILLISPECKLE_CONSOLE"
"""Set in the environment while a console reads the logs, so that jobs leave the terminal to it."""

_MOST_MISTAKES = 3
_RECORD = re.compile(r"^[\d-]{10} [\d:,]{12} (?=[A-Z]+ )", re.MULTILINE)


def is_watched() -> bool:
    """Whether a console reads the logs."""
    return bool(os.environ.get(WATCHED))


def messages(log: str | Path, level: str) -> list[str]:
    """Those of one level: `INFO` is progress."""
    try:
        records = _RECORD.split(Path(log).read_text("utf-8", "replace"))
    except OSError:
        return []
    return [record.partition(" ")[2].strip() for record in records if record.startswith(f"{level} ")]


def mistakes(logs: Iterable[str | Path]) -> list[str]:
    """The first few different ones that jobs stopped at."""
    found = (text.partition(f"\n{MISTAKE}") for log in logs for text in messages(log, "DEBUG"))
    return list(dict.fromkeys(MISTAKE + message for _, mark, message in found if mark))[:_MOST_MISTAKES]


def printable(text: str) -> str:
    """One line that cannot move the cursor, and that the terminal's encoding can hold."""
    encoding = sys.stdout.encoding or "utf-8"
    plain = "".join(sign if sign.isprintable() else " " for sign in text)
    return plain.encode(encoding, "backslashreplace").decode(encoding)
