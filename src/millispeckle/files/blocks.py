"""One of the package's own cubes, whose blocks of time lie in files of their own."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files.stored import StoredArray


def end_to_end(
    path: Path, lengths: Mapping[str, int], open_block: Callable[[Path], StoredArray]
) -> StoredArray:
    """`lengths` names the files beside `path`, in order. Each is opened only once a frame of it is read."""
    names = [name for name, length in lengths.items() if length]
    edges = np.cumsum([0, *(lengths[name] for name in names)]).tolist()

    @cache
    def block(number: int) -> StoredArray:
        file = path.with_name(names[number])
        if not file.is_file() or len(cube := open_block(file)) != lengths[file.name]:
            raise InputError(f"{path} has lost its block {file.name}; delete the folder, and run again")
        return cube

    def fetch(axis: int, start: int, stop: int) -> Array:
        if axis:
            raise ValueError("blocks of time are read along time")
        first, last = np.searchsorted(edges, start, "right") - 1, np.searchsorted(edges, stop)
        parts = [block(at)[max(start - edges[at], 0) : stop - edges[at]] for at in range(first, last)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts or [block(0)[0:0]])

    return replace(block(0), path=path, shape=(edges[-1], *block(0).shape[1:]), fetch=fetch)
