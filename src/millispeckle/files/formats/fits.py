"""FITS: images in any extension, scaled or tile-compressed, and the columns of tables."""

import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from millispeckle.arrays import Array
from millispeckle.files.formats import fits_tables
from millispeckle.files.formats.foreign import foreign
from millispeckle.files.raw import RawArray, decompressor, open_bytes
from millispeckle.files.scopes import inherit
from millispeckle.files.stored import (
    UNIT_KEYS,
    StoredArray,
    blanked,
    index,
    surplus,
    top_of,
    truncated,
    until_changed,
    version,
)

_RECORD = 2880
_SLAB_VALUES = 2**25
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
# Programs pad with zeros, and observers have accents in their names.
_PRINTABLE = b" " * 32 + bytes(range(32, 127)) + b"?" * 129
_AOT_STRUCTURE = re.compile(r"AOT_(?!TIME$|LOOPS$)")  # tables that only aotpy has a use for
_NOT_INHERITED = ("BSCALE", "BZERO", "BLANK", "EXTNAME")

Cards = dict[str, Any]


def arrays(path: Path) -> list[StoredArray]:
    headers = _headers(path)
    primary = headers[0][0]
    if primary.get("GROUPS"):
        raise foreign(path, "FITS with random groups", "save the data as an image or a table")
    # The primary's unit describes the primary's own data, where it has any.
    own = (*_NOT_INHERITED, *map(str.upper, UNIT_KEYS)) if _shape(primary) else _NOT_INHERITED
    shared = {key: value for key, value in primary.items() if key not in own and "/" not in key}
    names = [str(cards.get("EXTNAME", "")).strip() for cards, _ in headers]
    found: list[StoredArray] = []
    for number, (cards, offset) in enumerate(headers):
        name = names[number] if names[number] and names.count(names[number]) == 1 else str(number)
        if cards.get("ZTABLE"):
            why = f"{path}: '{name}' is a tile-compressed table, which is not read; run funpack on the file"
            found.append(StoredArray.refused(path, name, (cards["ZNAXIS2"],), why, number=number))
        elif cards.get("ZIMAGE") or cards.get("XTENSION", "IMAGE") in ("IMAGE", "IUEIMAGE"):
            found += _image(path, number, name, cards, offset)
        elif "AOT-VERS" in primary and _AOT_STRUCTURE.match(name):
            continue
        elif cards["XTENSION"] in ("BINTABLE", "TABLE", "A3DTABLE"):
            found += fits_tables.columns(path, number, name, cards)
    last, offset = headers[-1]
    if not decompressor(path) and (extra := path.stat().st_size - offset - _bytes(last)) >= 2 * _RECORD:
        found = [replace(array, notes=(surplus(path, extra),)) for array in found]
    return inherit(found, shared)


def linked(path: Path) -> Iterator[Path]:
    """The images that an AO Telemetry file keeps beside it."""
    return (path.parent / name for kind, name, _ in references(path) if kind == "FILE")


def references(path: Path) -> Iterator[tuple[str, str, int]]:
    """An AO Telemetry file's external images: FILE or URL, the name, and the extension."""
    with open_bytes(path) as stream:
        if b"AOT-VERS" not in stream.read(4 * _RECORD):
            return
        for cards, offset in _headers(path):
            if str(cards.get("EXTNAME")).startswith("AOT_"):
                stream.seek(offset)
                table = stream.read(math.prod(_shape(cards)) + cards.get("PCOUNT", 0)).decode("latin-1")
                for kind, name, number in re.findall(r"(FILE|URL)REF<([^<>]+)>(\d{0,3})", table):
                    yield kind, name, int(number or 0)


def _image(path: Path, number: int, name: str, cards: Cards, offset: int) -> Iterator[StoredArray]:
    tiled = "Z" if cards.get("ZIMAGE") else ""
    if not (shape := _shape(cards, f"{tiled}NAXIS")):
        return
    dtype = np.dtype(_TYPES[cards[f"{tiled}BITPIX"]])
    dims = tuple(str(cards.get(f"CTYPE{axis}", "")).lower() for axis in range(len(shape), 0, -1))
    if tiled:
        raw: Any = partial(_in_slabs, path, number, shape, cards)
    else:
        raw = RawArray(path, offset, shape, dtype, decompressor(path))
    ceiling = top_of(dtype, cards.get("BSCALE", 1), cards.get("BZERO", 0))
    array = StoredArray(path, name, shape, raw, cards, dims if any(dims) else None, number)
    yield array.mapped(partial(_scaled, cards), ceiling=ceiling, usual_axis=0)


def _shape(cards: Cards, key: str = "NAXIS") -> tuple[int, ...]:
    return tuple(int(cards[f"{key}{axis}"]) for axis in range(cards.get(key, 0), 0, -1))


def _bytes(cards: Cards) -> int:
    shape = _shape(cards)
    return int(abs(cards["BITPIX"]) // 8 * (math.prod(shape) + cards.get("PCOUNT", 0))) if shape else 0


@until_changed(8)
def _headers(path: Path) -> list[tuple[Cards, int]]:
    """Each header with the offset of its data, from one forward pass, which matters for a gzipped file."""
    found: list[tuple[Cards, int]] = []
    with open_bytes(path) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        while (text := stream.read(_RECORD)).startswith((b"SIMPLE", b"XTENSION")):
            records = [text.translate(_PRINTABLE)]
            while not any(records[-1][at : at + 8] == b"END     " for at in range(0, _RECORD, 80)):
                records.append(stream.read(_RECORD).translate(_PRINTABLE))
                if not records[-1] or len(records) > 10_000:
                    raise EOFError("a header has no end")
            cards = _cards(fits.Header.fromstring(b"".join(records)))
            size, offset = _bytes(cards), stream.tell()
            if size:
                length = stream.seek(offset + size) if decompressor(path) else path.stat().st_size
                if length < offset + size:
                    raise truncated(path, length, offset + size)
            stream.seek(offset + size + -size % _RECORD)
            found.append((cards, offset))
    return found


def _cards(header: fits.Header) -> Cards:
    cards = {}
    for card in header.cards:
        if card.keyword not in ("", "COMMENT", "HISTORY"):
            try:
                value = card.value
            except fits.VerifyError:
                card.verify("silentfix+ignore")
                value = card.value
            if not isinstance(value, fits.Undefined):
                in_quotes = card.keyword in ("BSCALE", "BZERO") and isinstance(value, str)
                cards[card.keyword] = float(value) if in_quotes else value
    return cards


def _scaled(cards: Cards, stored: Array) -> Array:
    scale, zero = cards.get("BSCALE", 1), cards.get("BZERO", 0)
    blank = cards.get("BLANK", cards.get("ZBLANK") if stored.dtype.kind in "iu" else None)
    if scale == 1 and zero == 0:
        values = stored
    elif scale == 1 and stored.dtype.kind == "i" and zero == 2 ** (8 * stored.itemsize - 1):
        unsigned = np.dtype(f"u{stored.itemsize}")
        values = stored.astype(unsigned) ^ unsigned.type(zero)
    else:
        values = stored.astype(float) * scale + zero
    # The standard gives floats no BLANK, yet programs write one. A zero there is left over from integers.
    if not isinstance(blank, int | float) or (blank == 0 and stored.dtype.kind == "f"):
        return values
    # A blank that the stored type cannot hold, such as 65535, was meant for the scaled values.
    beyond = stored.dtype.kind == "i" and blank > np.iinfo(stored.dtype).max
    return blanked(values, (values if beyond else stored) == blank)


def _in_slabs(
    path: Path, number: int, shape: tuple[int, ...], cards: Cards, axis: int, start: int, stop: int
) -> Array:
    """A tile is decompressed whole. Where it spans many frames, as milk's do, those read with it are kept."""
    depth = min(cards.get(f"ZTILE{len(shape)}", 1), _SLAB_VALUES // math.prod(shape[1:]))
    if axis or depth < 2 or len(shape) < 3:
        return _tiles(path, number, shape, cards, axis, start, stop)
    if start == stop:  # only the type is wanted, which one row's tiles tell
        return np.empty((0, *shape[1:]), _tiles(path, number, shape, cards, 1, 0, 0).dtype)
    return np.concatenate(
        [
            _slab(path, version(path), number, shape, first, min(first + depth, shape[0]))[
                max(start - first, 0) : stop - first
            ]
            for first in range(start - start % depth, stop, depth)
        ]
    )


@lru_cache(maxsize=1)
def _slab(path: Path, _version: object, number: int, shape: tuple[int, ...], start: int, stop: int) -> Array:
    return _tiles(path, number, shape, _headers(path)[number][0], 0, start, stop)


def _tiles(
    path: Path, number: int, shape: tuple[int, ...], cards: Cards, axis: int, start: int, stop: int
) -> Array:
    first = min(start, shape[axis] - 1)  # astropy cannot cut an empty section
    with fits_tables.opened(path, memmap=False, do_not_scale_image_data=True) as hdus:
        values = np.asarray(hdus[number].section[index(axis, first, max(stop, first + 1))])
    values = values[index(axis, 0, stop - start)]
    if values.dtype.kind != "f" or "ZSCALE" not in cards.values():
        return values
    # Quantising turns the zeros around an aperture into noise, of at most half a step.
    tile = [
        cards.get(f"ZTILE{len(shape) - at}", 1 if at < len(shape) - 1 else size)
        for at, size in enumerate(shape)
    ]
    places = [
        np.arange(*((start, stop) if at == axis else (size,))) // tile[at] for at, size in enumerate(shape)
    ]
    with fits_tables.opened(path, disable_image_compression=True) as hdus:
        steps = np.reshape(hdus[number].data["ZSCALE"], -(np.negative(shape) // tile))[np.ix_(*places)]
    return np.where(np.abs(values) <= 0.501 * steps, 0, values)
