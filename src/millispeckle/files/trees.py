"""Arrays within nested structures, as MATLAB, IDL and ASDF hand them over."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.files.keywords import plain
from millispeckle.files.stored import StoredArray
from millispeckle.files.tables import in_memory


def leaves(path: Path, name: str, value: Any, notices: dict[str, Any]) -> Iterator[StoredArray]:
    """Each array within `value`. Lone words and numbers, such as `units`, also go into `notices`."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from leaves(path, f"{name}/{key}".lstrip("/"), item, notices)
    elif not isinstance(value, np.ndarray):
        if isinstance(value, str | bytes | int | float | np.generic):
            notices[name] = plain(value)
    elif value.dtype.names:
        for field in value.dtype.names:
            column = (
                value[field] if value.size > 1 else value[field].reshape(-1, *value.dtype[field].shape)[:1]
            )
            inner = column[0] if len(column) == 1 and value.size == 1 else column
            yield from leaves(path, f"{name}/{field}", inner, notices)
    elif value.dtype.kind == "O":
        yield from _cells(path, name, list(value.ravel()), notices)
    else:
        if value.size == 1:
            notices[name] = plain(value)
        yield from in_memory(path, name, value)


def _cells(path: Path, name: str, cells: list[Any], notices: dict[str, Any]) -> Iterator[StoredArray]:
    """Cells that are all alike are the frames of one array."""
    alike = {(np.shape(cell), np.asarray(cell).dtype.kind in "biufc") for cell in cells}
    if len(cells) == 1:
        yield from leaves(path, name, cells[0], notices)
    elif len(alike) == 1 and all(np.asarray(cell).dtype.kind in "biufcSU" for cell in cells):
        yield from (array.timed() for array in in_memory(path, name, np.stack(cells)))
    else:
        yield from leaves(path, name, dict(enumerate(cells, 1)), notices)
