"""The files of a sequence in the order of their times, which their names need not follow."""

from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from millispeckle.errors import InputError
from millispeckle.files.choosing import list_arrays
from millispeckle.files.clocks import clocks_among, read_clock, read_keyword
from millispeckle.files.keywords import START_KEYWORDS, keyword
from millispeckle.files.observatories import timing_file
from millispeckle.files.paths import expand
from millispeckle.files.stored import StoredArray, version

_MOST_CHECKED = 5000
_RUN = 10
_KEYWORDS = (*START_KEYWORDS, "MJD-AVG", "DATE-AVG", "MJD-END", "DATE-END", "timestamp", "time")


def in_order(
    path: str | Path, key: str, like: str | Path | None = None
) -> tuple[list[Path], tuple[str, ...] | None]:
    """The files that `path` names, and a note if their names disagree; None where they have no times.

    Files that belong to those at `like`, such as their masks, are never sorted apart from them.
    """
    files = expand(path, key)
    if like is not None and len(files) > 1 and len(names := expand(like, key)) > 1:
        theirs, timed = in_order(like, key)
        own, notes = (files, None) if timed is None else in_order(path, key)
        if notes is None and len(files) == len(names):
            partners = dict(zip(names, files, strict=True))
            return [partners[name] for name in theirs], None
        return own, notes
    if len(files) == 1 or not _spans(files[0]):
        return files, None
    order = _order_of(_sample(files))
    if order is not None and len(order) < len(files) and order != sorted(order):
        order = _order_of(files)
    if order is None:
        return files, None
    moved = [place for place, number in enumerate(order) if place != number]
    if not moved:
        return files, ()
    note = (
        f"{f'{key}: ' if key else ''}{path}: the files' names disagree with their times, so they are read in "
        f"the order of time, with {files[order[moved[0]]].name} before {files[moved[0]].name}; check "
        "that any angles are in that order too"
    )
    return [files[number] for number in order], (note,)


def _sample(files: list[Path]) -> list[Path]:
    """Of very many files, runs of neighbours from all over. Names mislead throughout, or in bulk."""
    if len(files) <= _MOST_CHECKED:
        return files
    starts = np.linspace(0, len(files) - _RUN, _MOST_CHECKED // _RUN).astype(int)
    return [file for start in starts for file in files[start : start + _RUN]]


def _order_of(files: list[Path]) -> list[int] | None:
    versions = tuple(version(part) for file in files for part in (file, timing_file(file)) if part)
    return _order(tuple(files), versions)


@lru_cache(maxsize=4)
def _order(files: tuple[Path, ...], _versions: tuple[tuple[int, ...], ...]) -> list[int] | None:
    found = [_spans(file) for file in files]
    order = None
    for source in (source for source in found[0] if all(source in spans for spans in found)):
        spans = [spans[source] for spans in found]
        ranked = sorted(range(len(files)), key=lambda number: spans[number][0])  # names settle a tie
        # Times that start anew in each file say nothing of the order.
        if all(
            spans[one][1] <= spans[other][1] and spans[one][2] <= spans[other][0]
            for one, other in pairwise(ranked)
        ):
            if len({span[0] for span in spans}) == len(files):
                return ranked
            order = order or (ranked if len(set(spans)) > 1 else None)
    return order


def _spans(file: Path) -> dict[str, tuple[float, float, float]]:
    """From each source of time in the file: a time near its start, its middle, and one near its end."""
    try:
        arrays = list_arrays(file)
    except InputError:  # whoever reads it will say why
        return {}
    found = {}
    sources: list[tuple[StoredArray, ...] | str] = [*clocks_among(arrays)[:3], *_KEYWORDS]
    stated = {str(name).lower() for array in arrays for name in array.attrs}
    for source in sources:
        try:
            if isinstance(source, str):
                if source.lower() not in stated or keyword(arrays, source) is None:
                    continue
                name, seconds = source, read_keyword(arrays, source, None, "", "s").seconds
            else:
                name, seconds = (
                    source[0].name,
                    read_clock(source, () if source[0].units else ("s",), "").seconds,
                )
        except InputError:
            continue
        if len(known := seconds[np.isfinite(seconds)]):
            early, middle, late = np.sort(known)[
                np.array([1, 5, 9]) * len(known) // 10
            ]  # past any wild stamp
            found[name] = (early, middle, late)
    return found
