"""Raw binary: frames back to back, in a layout that the user states."""

import math
from pathlib import Path
from typing import Protocol

import numpy as np

from millispeckle.errors import InputError
from millispeckle.files.raw import RawArray, decompressor, plain_name
from millispeckle.files.stored import StoredArray


class Layout(Protocol):
    """What a header would say."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> str: ...
    @property
    def offset(self) -> int: ...


def arrays(path: Path, layout: Layout) -> list[StoredArray]:
    # Pixels can start with any bytes, so here only the name says that a file is compressed.
    unpack = decompressor(path) if plain_name(path) != path.name else None
    with unpack() if unpack else path.open("rb") as stream:
        length = stream.seek(0, 2) - layout.offset
    dtype = np.dtype(layout.dtype)
    each = math.prod(layout.shape) * dtype.itemsize
    if length <= 0 or length % each:
        raise InputError(
            f"{path} holds {max(length, 0):,} bytes of data, which is {length / each:.6g} frames of "
            f"{' × '.join(map(str, layout.shape))} {layout.dtype}; check `raw`, or cut off the part of a "
            "frame"
        )
    shape = layout.shape if length == each else (length // each, *layout.shape)
    array = StoredArray(path, "0", shape, RawArray(path, layout.offset, shape, dtype, unpack), usual_axis=0)
    return [array if length == each else array.timed()]
