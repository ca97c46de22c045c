"""The text of `millispeckle inspect`."""

import os
import textwrap
from pathlib import Path
from typing import Any

from millispeckle.config.files import Raw
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import InputError
from millispeckle.files import StoredArray, list_arrays
from millispeckle.files.clocks import clocks_among
from millispeckle.files.formats import Unrecognised, identify
from millispeckle.files.keywords import keyword
from millispeckle.files.ordering import in_order
from millispeckle.inspection import kinds, observatories, phase
from millispeckle.inspection.binary import guess_layout
from millispeckle.inspection.reading import Reading
from millispeckle.wavefronts.aot import find_route
from millispeckle.wavefronts.aot_files import control_loops
from millispeckle.wavefronts.sources import is_aot, open_telemetry

_MOST_LISTED = 30
_MOST_READ = 4
_WIDTH = 100


def describe(path: str | Path) -> str:
    """What a file, a folder or a glob holds, how it would be read, and the config lines that read it."""
    # A relative path in a config starts at the config's folder, wherever that will be.
    keys: dict[str, Any] = {"path": str(Path(path).expanduser().absolute())}
    files, notes = in_order(path, "")
    if loop := observatories.sparta_loop(files):
        return f"{path} holds a loop of SPARTA's, among files of other kinds.\n\n{describe(loop)}"
    try:
        arrays = list_arrays(files[0])
        kind = "AO Telemetry (AOT)" if is_aot(arrays) else identify(files[0])[1]
    except Unrecognised:
        if not (layout := guess_layout(files)):
            raise
        keys["raw"], kind = layout, "raw binary"
        arrays = list_arrays(files[0], "", Raw.from_dict(layout))
    if not any(array.size for array in arrays):
        broken = keyword(arrays, "broken")
        raise InputError(
            broken or f"{files[0]} is empty: it holds no numeric array with data; give a file that does"
        )
    program = keyword(arrays, "program")
    size = sum(file.stat().st_size for file in files) / 1e6
    lines = [f"{path}: {kind}{f' from {program}' if program else ''}, {size:,.2f} MB", *(notes or ())]
    if len(files) > 1:
        ends = [file.absolute() for file in (files[0], files[-1])]
        first, last = (file.relative_to(os.path.commonpath(ends)) for file in ends)
        lines.append(f"{len(files):,} files, from {first} to {last}. The first holds:")
    lines += ["", *_table([array for array in arrays if not array.name.startswith("AOT_")])]
    problems: list[str] = [array.attribute("broken") for array in arrays if array.attribute("broken")]
    if is_aot(arrays):
        found = _loops(files[0])
    elif program in observatories.READINGS:
        found = observatories.READINGS[program](arrays, keys)
    else:
        found = _readings(keys, arrays, len(files) > 1, problems)
        observatories.add_tilts(Path(keys["path"]), found)
    for reading in found:
        name = f"'{reading.keys['variable']}' as" if "variable" in reading.keys else "As"
        lines += ["", f"{name} {reading.title}:"]
        for fact in reading.facts:
            lines += textwrap.wrap(
                fact, _WIDTH, initial_indent="  - ", subsequent_indent="    ", break_long_words=False
            )
        lines += ["", *reading.lines()]
    if not found and not problems:
        problems.append("Nothing here has the shape of wavefronts, camera frames, a mask or a map.")
    lines += [line for problem in problems for line in ("", problem)]
    return "\n".join("".join(sign if sign.isprintable() else "?" for sign in line) for line in lines)


def _table(arrays: list[StoredArray]) -> list[str]:
    rows = [("variable", "shape", "type", "unit")]
    for array in arrays[:_MOST_LISTED]:
        names = f" ({', '.join(dim or '·' for dim in array.dims)})" if array.dims else ""
        shape = " × ".join(map(str, array.shape)) + names
        rows.append((array.name, shape, str(array.dtype), array.units or "not stated"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return lines + ([f"  and {len(arrays) - _MOST_LISTED} more"] if len(arrays) > _MOST_LISTED else [])


def _readings(
    place: dict[str, Any], arrays: list[StoredArray], several: bool, problems: list[str]
) -> list[Reading]:
    is_log = keyword(arrays, "program") == "milk"  # whose table holds counters and times
    tables = [array for array in arrays if array.columns and array.shape[1] > 1 and not is_log]
    wide = {column.name for table in tables if table.shape[1] > _MOST_READ - 2 for column in table.columns}
    usable = tables + [
        array for array in arrays if not (array.auxiliary or array.columns or array.name in wide)
    ]
    usable = sorted((array for array in usable if array.size > 2), key=lambda array: -array.size)[:_MOST_READ]
    # A logger's cubes bring their times with them.
    if not (usable and keyword(arrays, "marks") and not usable[0].columns):
        usable += [clock[0] for clock in clocks_among(arrays)[:2] if clock[0].size > 2]
    found = []
    for array in usable:
        keys = dict(place)
        if len(arrays) > 1 and not (len(usable) == 1 and keyword(arrays, "marks")):
            keys["variable"] = int(array.name) if array.name == str(array.number) else array.name
        try:
            found += kinds.readings(array, keys, several)
        except InputError as error:
            problems.append(f"'{array.name}' cannot be used: {error}")
    for reading in found if "raw" in place else ():
        reading.comments["raw"] = "CHECK: a guess from the values"
    return found


def _loops(path: Path) -> list[Reading]:
    found = []
    for loop in control_loops(path, "inspect"):
        keys: dict[str, Any] = {"path": str(path.absolute()), "variable": loop.uid}
        reading = Reading("wavefronts", phase.WAVEFRONTS, keys)
        route = find_route(loop)
        if route is None:
            route = find_route(loop, own_basis=True)
            keys["basis"] = {"zernike": {"first": 2}}
            reading.comments["basis"] = "CHECK: the file lacks the maps; or {file: MODES}"
        if route:
            telemetry = open_telemetry(WavefrontSource.from_dict(keys), "wavefronts.mine")
            reading.facts.append(f"{len(telemetry.values):,} frames, by way of {' → '.join(route)}")
            if not telemetry.unit:
                keys["units"], reading.comments["units"] = "m", "CHECK: the file does not settle it"
            found.append(phase.tried(reading, len(telemetry.values)))
    return found
