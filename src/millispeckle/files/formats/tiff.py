"""TIFF: single images, stacks of pages, and ImageJ's and OME's cubes."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files.raw import RawArray
from millispeckle.files.stored import StoredArray, blanked, index, truncated

_MOST_PACKED = (8, 10**5)  # bytes in memory for each in the file: of single bits, and compressed
_NO_DATA = 42113  # GDAL's tag


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """tifffile only logs a broken chain of pages, and goes on with those before the break."""
    complaints: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            complaints.append(record.getMessage())
        return False

    logging.getLogger("tifffile").addFilter(keep)
    try:
        with tifffile.TiffFile(path, _multifile=False) as file:
            yield file
    finally:
        logging.getLogger("tifffile").removeFilter(keep)
    if complaints:
        raise ValueError(complaints[0])


def arrays(path: Path) -> list[StoredArray]:
    with _opened(path) as file:
        pages = list(file.pages)
        end = max(
            start + count
            for page in pages
            for start, count in zip(page.dataoffsets, page.databytecounts, strict=True)
        )
        if end > path.stat().st_size:
            raise truncated(path, path.stat().st_size, end)
        if any(
            page.nbytes > sum(page.databytecounts) * _MOST_PACKED[page.compression != 1] for page in pages
        ):
            raise ValueError("a page is larger than its data")
        attrs = dict((file.shaped_metadata or [{}])[0])
        kinds: dict[Any, list[int]] = {}
        for number, page in enumerate(pages):
            kinds.setdefault((page.shape, page.dtype), []).append(number)
        # A program that appends frame after frame makes each its own series.
        whole = file.series[0] if len(file.series) == len(kinds) == 1 else None
        return [
            _stack(path, str(place), pages[numbers[0]], numbers, whole, attrs)
            for place, numbers in enumerate(kinds.values())
        ]


def _stack(path: Path, name: str, page: Any, numbers: list[int], whole: Any, attrs: Any) -> StoredArray:
    if page.axes.endswith("S") and len(page.shape) > 2 and not attrs:
        why = f"{path} is a colour TIFF, which is not read; save it in grey"
        return StoredArray.refused(
            path, name, ((len(numbers),) if len(numbers) > 1 else ()) + page.shape[:2], why
        )
    shape = (len(numbers), *page.shape) if len(numbers) > 1 else page.shape
    shape = tuple(whole.shape) if whole is not None else shape
    fetch: Any = partial(_pages, path, numbers, shape)
    if whole is not None and whole.dataoffset is not None:  # the only way into a large ImageJ file
        fetch = RawArray(path, whole.dataoffset, shape, page.dtype.newbyteorder(page.parent.byteorder))
    ceiling = 2.0**page.bitspersample - 1 if page.dtype.kind == "u" else None
    array = StoredArray(path, name, shape, fetch, attrs, number=int(name), ceiling=ceiling, usual_axis=0)
    if (blank := page.tags.valueof(_NO_DATA)) is not None:
        array = array.mapped(lambda values: blanked(values, values == float(blank)))
    return array.timed() if len(shape) > 2 and not attrs else array


def _pages(path: Path, numbers: list[int], shape: tuple[int, ...], axis: int, start: int, stop: int) -> Array:
    each = len(numbers) // shape[0]
    in_pages = axis == 0 and each * shape[0] == len(numbers) and len(numbers) > 1
    wanted = numbers[start * each : stop * each] if in_pages else numbers
    with _opened(path) as file:
        dtype = file.pages[numbers[0]].dtype
        images = np.array([_image(path, file.pages[number], number) for number in wanted], dtype)
    if in_pages or images.size != math.prod(shape):
        return images.reshape(stop - start, *shape[1:])
    return images.reshape(shape)[index(axis, start, stop)]


def _image(path: Path, page: Any, number: int) -> Array:
    try:
        return np.asarray(page.asarray())
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" not in str(error):
            raise
    from PIL import Image  # has LZW, which tifffile alone lacks

    try:
        with Image.open(path) as image:
            image.seek(number)
            return np.asarray(image).reshape(page.shape)
    except (OSError, ValueError):
        raise InputError(
            f"{path} is packed in a way that needs imagecodecs; run `pip install imagecodecs`"
        ) from None
