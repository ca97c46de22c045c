"""MagAO-X's xrif archives, through the observatory's fixr: the frames, and then five numbers for each."""

import ctypes
import math
import struct
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.files.stored import MAX_VALUES_AT_ONCE, StoredArray, index, library, truncated

# Signature, version, header's size, width, height, depth, frames, type, three methods, compressed size.
_HEADER = struct.Struct("<4s6I4hI8x")
_TIMING = (1, 1, 5)  # a counter, then seconds and nanoseconds of the acquisition and of the writing


def arrays(path: Path) -> list[StoredArray]:
    fixr = library("fixr", f"{path} is an xrif archive")
    frames, end = _record(fixr, path, 0)
    found = [(frames if frames.shape[1] > 1 else frames.plane(1, 0)).timed()]
    if end < path.stat().st_size:
        timing = _record(fixr, path, end)[0]
        if timing.shape[1:] == _TIMING:
            counter, seconds, nanoseconds = timing.read().reshape(-1, 5).T[:3]
            times = np.where(seconds > 0, seconds + 1e-9 * nanoseconds, np.nan)
            found.append(StoredArray.of(path, "time", times, attrs={"units": "s", "marks": "end"}))
            found.append(StoredArray.of(path, "counter", counter))
    return found


def _record(fixr: Any, path: Path, offset: int) -> tuple[StoredArray, int]:
    """One (frame, depth, y, x), and where the next starts."""
    with path.open("rb") as stream:
        stream.seek(offset)
        header = stream.read(_HEADER.size)
    if len(header) < _HEADER.size:
        raise truncated(path, offset + len(header), offset + _HEADER.size)
    signature, _, length, *sides, code, difference, reorder, compress, size = _HEADER.unpack(header)
    shape, end = tuple(sides[::-1]), offset + _HEADER.size + size
    if end > path.stat().st_size:
        raise truncated(path, path.stat().st_size, end)
    dtype = np.dtype(fixr.XRIF2NUMPY_DTYPE[code])
    # The C library trusts the header, so what it would stumble over is checked here.
    needed, packed = math.prod(shape) * dtype.itemsize, compress > 0
    sound = signature == b"xrif" and length == _HEADER.size and 0 < math.prod(shape) <= 4 * MAX_VALUES_AT_ONCE
    if not sound or (needed > 260 * size if packed else size < needed) or min(difference, reorder) < -1:
        raise ValueError("its header does not match its data")

    @cache
    def load() -> Array:
        with path.open("rb") as stream:
            stream.seek(offset + _HEADER.size)
            return _decoded(fixr.xrif, header, stream.read(size))[:needed].view(dtype).reshape(shape)

    def fetch(axis: int, start: int, stop: int) -> Array:
        values = load() if start < stop else np.broadcast_to(dtype.type(0), shape)
        return values[index(axis, start, stop)].copy()

    return StoredArray(path, "frames", shape, fetch, {"program": "MagAO-X"}), end


def _decoded(xrif: Any, header: bytes, packed: bytes) -> Array:
    """fixr's own reader passes over a failure to decode, so its bindings are called directly."""
    handle = xrif.xrif_t()
    xrif.xrif_new(handle)
    try:
        failed = xrif.xrif_read_header(handle, ctypes.c_uint32(), ctypes.create_string_buffer(header))
        failed = failed or xrif.xrif_allocate_reordered(handle)
        if not failed and len(packed) <= (size := xrif.xrif_min_raw_size(handle)):
            buffer = ctypes.create_string_buffer(packed, size)
            if not (xrif.xrif_set_raw(handle, buffer, size) or xrif.xrif_decode(handle)):
                return np.frombuffer(memoryview(buffer), np.uint8)
    finally:
        xrif.xrif_delete(handle)
    raise ValueError("its frames do not decode")
