"""NumPy's .npy, read from its header so that nothing is ever unpickled."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.errors import InputError
from millispeckle.files.raw import RawArray, decompressor, open_bytes
from millispeckle.files.stored import StoredArray, surplus, truncated, until_changed
from millispeckle.files.tables import from_storage

_MOST_HEADER_BYTES = 2**20  # NumPy's own limit allows for only some hundreds of fields


def arrays(path: Path) -> list[StoredArray]:
    unpack = decompressor(path)
    with open_bytes(path) as stream:
        found = from_stream(path, "0", stream, unpack, _length(path))
    if not found:
        raise InputError(f"{path} holds text, not numbers; save a plain numeric array instead")
    return found


@until_changed(8)
def _length(path: Path) -> int:
    with open_bytes(path) as stream:
        return int(stream.seek(0, 2))


def read_header(stream: Any) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Shape, whether in Fortran order, and type."""
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream, _MOST_HEADER_BYTES)
    return np.lib.format.read_array_header_2_0(stream, _MOST_HEADER_BYTES)


def from_stream(
    path: Path, name: str, stream: Any, unpack: Callable[[], Any] | None, length: int
) -> list[StoredArray]:
    """The array whose header starts `stream`, which is `length` bytes long; or its columns."""
    shape, fortran, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled Python objects, which could run code; save a plain numeric array instead"
        )
    shape, offset = shape or (1,), stream.tell()
    needed = offset + math.prod(shape) * dtype.itemsize
    if length < needed:
        raise truncated(path, length, needed)
    raw = RawArray(path, offset, shape[::-1] if fortran else shape, dtype, unpack)
    array = StoredArray(path, name, raw.shape, raw)
    array = array.transpose(*reversed(range(len(shape)))) if fortran else array
    notes = (surplus(path, length - needed),) if length > needed else ()
    return list(from_storage(path, name, shape, dtype, array.fetch, notes=notes))
