"""Ranges of a C-ordered array in a byte stream. Plain reads keep memory flat, as mapped pages would not."""

import bz2
import gzip
import json
import lzma
import math
import re
import tempfile
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError

_SLAB_BYTES = 2**22
_SHORT_ROW_BYTES = 2**13  # below this, a whole row costs no more to read than a part of it
_MOST_REWINDS = 3
_PACKERS: tuple[tuple[bytes, Callable[[Path], Any]], ...] = (
    (b"\x1f\x8b\x08", gzip.open),
    (b"BZh", bz2.open),
    (b"\xfd7zXZ\x00", lzma.open),
)


def decompressor(path: Path) -> Callable[[], Any] | None:
    """What opens the decompressed stream of a gzip, bzip2 or xz file; None for any other file."""
    with path.open("rb") as stream:
        head = stream.read(6)
    return next((partial(opener, path) for magic, opener in _PACKERS if head.startswith(magic)), None)


def plain_name(path: Path) -> str:
    """The file's name without the suffix of its compression."""
    return re.sub(r"\.(gz|bz2|xz)$", "", path.name, flags=re.IGNORECASE)


def spool(path: Path, unpack: Callable[[], Any]) -> Any:
    """A temporary file of the decompressed bytes. It goes when it is closed or forgotten."""
    copy = tempfile.NamedTemporaryFile(suffix=Path(plain_name(path)).suffix)  # noqa: SIM115
    with unpack() as source:
        while block := source.read(_SLAB_BYTES):
            try:
                copy.write(block)
                copy.flush()
            except OSError as error:
                raise InputError(
                    f"{path} could not be unpacked into {tempfile.gettempdir()} ({error}); "
                    "set TMPDIR to a larger disk, or decompress the file"
                ) from None
    return copy


def open_bytes(path: Path) -> Any:
    """The file's bytes, decompressed if need be."""
    unpack = decompressor(path)
    return unpack() if unpack else path.open("rb")


def decode(data: bytes) -> str:
    """Text in any form of Unicode, or else in the code page that Excel saves in on Western Windows."""
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding, errors="strict" if encoding == "utf-8" else "replace")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")  # digits are the same in every code page


class RawArray:
    """A `Fetch`. `unpack` opens the stream where the file is compressed."""

    def __init__(
        self,
        path: Path,
        offset: int,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        unpack: Callable[[], Any] | None = None,
    ) -> None:
        self.path, self.offset, self.shape, self.dtype, self.unpack = path, offset, shape, dtype, unpack
        self._stream: Any = None
        self._rewinds = 0
        self._spooled = False

    def __call__(self, axis: int, start: int, stop: int) -> Array:
        values = np.empty((*self.shape[:axis], stop - start, *self.shape[axis + 1 :]), self.dtype)
        if not values.size:
            return values
        step = math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize
        rows = values.reshape(math.prod(self.shape[:axis]), -1).view(np.uint8)
        if self.unpack is None:
            with self.path.open("rb", buffering=0) as stream:
                self._fill(stream, rows, self.shape[axis] * step, start * step)
        else:
            stream = self._unpacked(self.unpack, self.offset + start * step)
            self._fill(stream, rows, self.shape[axis] * step, start * step)
        return values

    def _fill(self, stream: Any, rows: Array, stride: int, skip: int) -> None:
        if len(rows) > 1 and stride <= _SHORT_ROW_BYTES:
            count = _SLAB_BYTES // stride
            for first in range(0, len(rows), count):
                slab = np.empty((len(rows[first : first + count]), stride), np.uint8)
                self._read(stream, first * stride, slab.ravel())
                rows[first : first + count] = slab[:, skip : skip + rows.shape[1]]
        else:
            for number, row in enumerate(rows):
                self._read(stream, number * stride + skip, row)

    def _read(self, stream: Any, position: int, target: Array) -> None:
        stream.seek(self.offset + position)
        view = target.data
        while len(view):
            count = stream.readinto(view[:_SLAB_BYTES])
            if not count:
                raise InputError(f"{self.path} is truncated: its data end early; copy or write it again")
            view = view[count:]

    def _unpacked(self, unpack: Callable[[], Any], position: int) -> Any:
        """Going back in a compressed stream means starting over. Where that recurs, unpack to disk once."""
        if self._stream is None:
            self._keep(unpack())
        elif not self._spooled and position < self._stream.tell():
            self._rewinds += 1
            if self._rewinds > _MOST_REWINDS:
                self._keep(spool(self.path, unpack))
                self._spooled = True
        return self._stream

    def _keep(self, stream: Any) -> None:
        self._stream = stream
        weakref.finalize(self, stream.close)
