"""What observatories' programs leave unsaid in their files: which array is what, in which unit."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files import formats
from millispeckle.files.dates import DAY, ahead_of_utc
from millispeckle.files.names import words
from millispeckle.files.paths import stem
from millispeckle.files.raw import open_bytes, plain_name
from millispeckle.files.stored import StoredArray, reading

Arrays = list[StoredArray]

_MILK_NAME = re.compile(r"(.*)_(\d\d)[:_-](\d\d)[:_-](\d\d)\.\d{6,9}")
_EARLY_S, _LATE_S = 1, 3  # a cube's first frame, against the second in its name
_MILK_TITLE = b"# Telemetry stream timing data"


def with_conventions(path: Path, arrays: Arrays) -> Arrays:
    """A file's arrays, as the program that wrote it means them. Each then has the attribute `program`."""
    for program, convention in _CONVENTIONS.items():
        if changed := convention(path, arrays):
            return [replace(array, attrs={**array.attrs, "program": program}) for array in changed]
    return arrays


def timing_file(path: Path) -> Path | None:
    """The text file of times that milk writes beside a cube. It may have been compressed with the cube."""
    for packing in dict.fromkeys(("", path.name.removeprefix(plain_name(path)))):
        text = path.with_name(f"{stem(path)}.txt{packing}")
        if text != path and text.is_file() and _is_milk_text(text):
            return text
    return None


def milk_stream(path: Path) -> str | None:
    """The stream's name, where a file is named as milk names them."""
    found = _MILK_NAME.fullmatch(stem(path))
    return found[1] if found else None


def _is_milk_text(path: Path) -> bool:
    with reading(path), open_bytes(path) as stream:
        head = stream.read(2048)
    row = re.search(rb"^ *0 +\d+ +[\d.]+ +\d{10}\.\d+( +[\d.]+){2,3} *\r?$", head, re.MULTILINE)
    return bool(row or _MILK_TITLE in head[:64] or _MILK_NAME.fullmatch(stem(path)))


def _milk_cube(path: Path, arrays: Arrays) -> Arrays | None:
    if not arrays or arrays[0].ndim < 2 or not (text := timing_file(path)):
        return None
    cube = arrays[0].timed() if arrays[0].ndim > 2 else arrays[0]

    @cache
    def load() -> StoredArray:
        if not (times := _milk_times(text, formats.arrays(text))):
            raise InputError(f"{text} lacks the six or seven columns that milk writes; copy it again")
        return times

    # The text is read only for the times, and a folder's cubes are listed often.
    attrs = {"marks": "end", "units": "s", "kept in": load}
    count = len(cube) if cube.ndim > 2 else 1
    times = StoredArray(path, "time", (count,), lambda *span: load().fetch(*span), attrs)
    return [cube, *arrays[1:], times]


def _milk_text(path: Path, arrays: Arrays) -> Arrays | None:
    if (
        plain_name(path).lower().endswith(".txt")
        and _is_milk_text(path)
        and (times := _milk_times(path, arrays))
    ):
        return [times, *(replace(array, auxiliary=True) for array in arrays)]
    return None


def _milk_times(path: Path, arrays: Arrays) -> StoredArray | None:
    columns = [array for array in arrays if array.ndim == 1]
    if len(arrays) == 1 and len(arrays[0]) in (6, 7):  # one frame: its row reads as a series
        columns = [columns[0].cut(0, place, 1) for place in range(len(columns[0]))]
    if len(columns) not in (6, 7):
        return None
    times, notes = columns[4].read() if len(columns) == 7 else np.zeros(1), []
    if not (times > 0).any():
        times = columns[3].read() - _logger_ahead(path, columns[3][:1].item())
        notes.append("milk recorded no times of acquisition, so those of logging, a little later, are used")
    attrs = {"marks": "end", "units": "s"}
    return StoredArray.of(path, "time", np.where(times > 0, times, np.nan), attrs=attrs, notes=tuple(notes))


def _logger_ahead(path: Path, first: float) -> float:
    """milk may log on TAI, while it names its files, and cameras stamp their frames, in UTC."""
    if not (named := _MILK_NAME.fullmatch(stem(path))) or not first > 0:
        return 0
    leap = ahead_of_utc("tai", first) or 0
    since_named = (first - np.dot(list(map(int, named.groups()[1:])), (3600, 60, 1))) % DAY
    return leap if 0 <= since_named - leap + _EARLY_S < _EARLY_S + _LATE_S else 0


def _sparta(path: Path, arrays: Arrays) -> Arrays | None:
    """Of a loop's columns, the slopes are the one that is meant."""
    loop = [array for array in arrays if "loopframe/" in array.name.lower()]
    if not any(words(array).endswith("gradients") for array in loop):
        return None
    return [replace(array, auxiliary=not words(array).endswith("gradients")) for array in arrays]


def _tag(array: StoredArray) -> str:
    return array.name.rpartition("/")[2].casefold()


def _keck(path: Path, arrays: Arrays) -> Arrays | None:
    if not any(_tag(array) == "residualwavefront" for array in arrays):
        return None

    def described(array: StoredArray) -> StoredArray:
        if _tag(array) == "timestamp" and not array.units:
            return replace(array, attrs={**array.attrs, "units": "100 ns"})
        array = array.timed() if "/" in array.name and array.ndim == 2 else array
        return replace(array, auxiliary=_tag(array) != "residualwavefront")

    return list(map(described, arrays))


def _specula(path: Path, arrays: Arrays) -> Arrays | None:
    """Its data store writes the frames, and then their times in ns. A field is amplitude and phase in nm."""
    if len(arrays) != 2 or not arrays[0].attribute("obj_type") or arrays[1].shape != arrays[0].shape[:1]:
        return None
    data = arrays[0].timed()
    times = replace(arrays[1], name="time", attrs={"units": "ns", "marks": "end"})
    if data.attribute("obj_type") != "ElectricField" or data.ndim != 4 or data.shape[1] != 2:
        return [data, times]
    amplitude, phase = data.plane(1, 0), data.plane(1, 1)

    def lit(axis: int, start: int, stop: int) -> Array:
        return np.where(amplitude.fetch(axis, start, stop) != 0, phase.fetch(axis, start, stop), np.nan)

    attrs = {**data.attrs, "units": "nm"}
    phase_only = replace(phase, name="phase", fetch=lit, attrs=attrs, number=None)
    return [phase_only, replace(data, attrs=attrs, auxiliary=True), times]


_CONVENTIONS: dict[str, Callable[[Path, Arrays], Arrays | None]] = {
    "milk": lambda path, arrays: _milk_cube(path, arrays) or _milk_text(path, arrays),
    "SPARTA": _sparta,
    "Keck": _keck,
    "SPECULA": _specula,
}
