"""Many files read as one cube, with one file open at a time."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files.stored import StoredArray

_MOST_CHECKED = 1000
_MOST_NOTES = 5


def join(path: Path, files: list[Path], open_part: Callable[[Path], StoredArray]) -> StoredArray:
    """The files' arrays, end to end along their first axis."""
    first = open_part(files[0])

    notes: dict[str, None] = {}
    lone = {
        name: value for name, value in first.attrs.items() if isinstance(value, str | float | int | np.number)
    }
    differing: set[str] = set()

    @lru_cache(maxsize=1)
    def part(number: int) -> StoredArray:
        array = open_part(files[number])
        notes.update(dict.fromkeys(array.notes if len(notes) < _MOST_NOTES else ()))
        differing.update(name for name in lone if str(array.attrs.get(name, lone[name])) != str(lone[name]))
        if array.shape[1:] != first.shape[1:]:
            cause = f"has frames of shape {array.shape[1:]} where {files[0].name} has {first.shape[1:]}"
        elif _titles(array) != _titles(first):
            cause = f"has other columns than {files[0].name}, or has them in another order"
        elif _spelling(array) != _spelling(first):
            cause = f"states the unit {array.units!r} where {files[0].name} states {first.units!r}"
        else:
            return array
        raise InputError(f"{array.label} {cause}; move it away, or give a glob that leaves it out")

    lengths = _lengths(files, len(first), part)
    attrs = {**first.attrs, "frames in each file": lengths, "differing": differing}
    return replace(end_to_end(path, first, lengths, part), attrs=attrs, notes=tuple(notes))


def end_to_end(
    path: Path, first: StoredArray, lengths: list[int], part: Callable[[int], StoredArray]
) -> StoredArray:
    """Parts of these `lengths` as one array. `part` opens one, once a frame of it is read."""
    edges = np.cumsum([0, *lengths]).tolist()

    def fetch(axis: int, start: int, stop: int) -> Array:
        if axis:
            return np.concatenate([part(number).fetch(axis, start, stop) for number in range(len(lengths))])
        blocks = []
        for number in range(bisect_right(edges, start) - 1, bisect_left(edges, stop)) if start < stop else ():
            if len(array := part(number)) != lengths[number]:
                raise InputError(f"{array.label} holds {len(array)} frames, unlike the others; move it away")
            blocks.append(array[max(start - edges[number], 0) : stop - edges[number]])
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks or [first[0:0]])

    return replace(first, path=path, shape=(edges[-1], *first.shape[1:]), fetch=fetch)


def _titles(array: StoredArray) -> list[str]:
    return [column.name.casefold() for column in array.columns if column.attribute("titled")]


def _spelling(array: StoredArray) -> str:
    return (array.units or "").lower()


def _lengths(files: list[Path], first: int, part: Callable[[int], StoredArray]) -> list[int]:
    """Frames in each file. Among very many files of one frame, only those of odd size are opened now."""
    if first == 1 and len(files) > _MOST_CHECKED:
        sizes = np.array([file.stat().st_size for file in files])
        oddness = np.abs(sizes - np.median(sizes))
        odd = [int(number) for number in np.argsort(-oddness)[:_MOST_CHECKED] if oddness[number]]
        if all(len(part(number)) == 1 for number in odd):
            return [1] * len(files)
    return [len(part(number)) for number in range(len(files))]
