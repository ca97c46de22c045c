"""An array in a file, of which nothing is read until it is sliced."""

import importlib
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError

MAX_VALUES_AT_ONCE = 2**28
UNIT_KEYS = ("bunit", "units", "unit", "bunits")

Result = TypeVar("Result")
Fetch = Callable[[int, int, int], Array]
"""(axis, start, stop) to that range of that axis, with the other axes whole."""


@contextmanager
def reading(path: Path, key: str = "", remedy: str = "copy or write it again") -> Iterator[None]:
    """Report whatever a format's library raises on a damaged file as bad input."""
    prefix = f"{key}: " if key else ""
    try:
        yield
    except InputError as error:
        raise type(error)(str(error) if str(error).startswith(prefix) else f"{prefix}{error}") from None
    except PermissionError:
        raise InputError(f"{prefix}{path} may not be read; check its permissions") from None
    except (MemoryError, Warning):
        raise
    except BlockingIOError:
        raise InputError(f"{prefix}{path} is locked by another program; let that close it first") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        if isinstance(error, NotImplementedError | TypeError) or "already open for write" in cause:
            raise InputError(
                f"{prefix}{path} holds something that is not read ({cause}); save it as a plain array"
            ) from None
        raise InputError(f"{prefix}{path} is truncated or damaged ({cause}); {remedy}") from None


def library(name: str, why: str) -> Any:
    """A package that only some files need. `why` starts the message where it is not installed."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"{why}, which needs {name}; run `pip install {name}`") from None


def version(path: Path) -> tuple[int, ...]:
    """Changes whenever the file does, for caches."""
    status = path.stat()
    return status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size


def until_changed(files: int) -> Callable[[Callable[[Path], Result]], Callable[[Path], Result]]:
    """A cache of what a function makes of the last few files."""

    def decorate(read: Callable[[Path], Result]) -> Callable[[Path], Result]:
        cached = lru_cache(files)(lambda path, _version: read(path))
        return wraps(read)(lambda path: cached(path, version(path)))

    return decorate


def blanked(values: Array, missing: Any) -> Array:
    """With NaN where `missing`. Integers stay integers where nothing is."""
    if not np.any(missing):
        return values
    values = values.astype(np.result_type(values, np.float32))
    values[missing] = np.nan
    return values


def top_of(dtype: Any, scale: float = 1, zero: float = 0) -> float | None:
    """`StoredArray.ceiling` for values that are stored as `dtype`, and then scaled."""
    return float(np.iinfo(dtype).max) * scale + zero if np.dtype(dtype).kind in "iu" and scale > 0 else None


def truncated(path: Path, found: int, needed: int) -> InputError:
    """The error for a file that ends before its data do."""
    return InputError(
        f"{path} is truncated: it holds {found:,} bytes where its header calls for {needed:,}; "
        "copy or write it again"
    )


def surplus(path: Path, extra: int) -> str:
    """The note for a file that goes on after its data, as when frames were appended and not counted."""
    return (
        f"{path} holds {extra:,} bytes more than its header calls for, which are not read; "
        "if they are frames, save them all as one array"
    )


def index(axis: int, start: int, stop: int) -> tuple[slice, ...]:
    """The subscript for a `Fetch`."""
    return (slice(None),) * axis + (slice(start, stop),)


@dataclass(frozen=True)
class StoredArray:
    """A lazy cube. Slices come in native byte order, scaled to physical values, with NaN where masked."""

    path: Path
    name: str
    """What `variable:` calls it."""
    shape: tuple[int, ...]
    fetch: Fetch = field(repr=False)
    attrs: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """Header cards or attributes, the array's own over the file's."""
    dims: tuple[str, ...] | None = None
    """The axes' names, where the file has any."""
    number: int | None = None
    """Its FITS extension or table column, counted from 0."""
    auxiliary: bool = False
    """A coordinate or the like: chosen unasked only where nothing else fits."""
    key: str = ""
    """The config key that led here, for messages."""
    ceiling: float | None = None
    """The largest value that its storage can hold, where the slices' own type does not show it."""
    usual_axis: int | None = None
    """The end, 0 or -1, at which its format's convention puts the frames."""
    columns: tuple["StoredArray", ...] = field(default=(), repr=False)
    """For a table: each of the file's columns, including those that the table leaves out."""
    notes: tuple[str, ...] = ()
    """What a user should know of how it was read."""

    @classmethod
    def of(cls, path: Path, name: str, values: Array, **more: Any) -> "StoredArray":
        """For values that are already in memory."""
        values = np.atleast_1d(values)
        return cls(path, name, values.shape, lambda *span: values[index(*span)].copy(), **more)

    @classmethod
    def refused(cls, path: Path, name: str, shape: tuple[int, ...], why: str, **more: Any) -> "StoredArray":
        """For an array that cannot be read. Only a user who needs its values is told why."""

        def fetch(axis: int, start: int, stop: int) -> Array:
            if start < stop:
                raise InputError(why)
            return np.zeros((*shape[:axis], 0, *shape[axis + 1 :]))

        return cls(path, name, shape, fetch, **more)

    @property
    def is_series(self) -> bool:
        """Whether it has one axis, not counting those of length 1."""
        return self.size == max(self.shape, default=1)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return self[0:0].dtype

    @property
    def units(self) -> str | None:
        """The unit as the file spells it."""
        stated = self.attribute(*UNIT_KEYS)
        return None if stated is None else str(stated).strip() or None

    @property
    def label(self) -> str:
        """The start of a message about this array."""
        return f"{self.key}: {self.path}" if self.key else str(self.path)

    def attribute(self, *names: str) -> Any:
        """The first of these attributes (named in lower case) that is present in any letter case, or None."""
        lowered = {str(name).lower(): value for name, value in self.attrs.items()}
        return next((lowered[name] for name in names if name in lowered), None)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, frames: slice, /) -> Array:
        start, stop, step = frames.indices(len(self))
        if step != 1:
            raise ValueError("a stored array is read in runs of consecutive frames")
        stop = max(start, stop)
        if (stop - start) * math.prod(self.shape[1:]) > MAX_VALUES_AT_ONCE:
            raise InputError(
                f"{self.label} has shape {self.shape}, over the limit of {MAX_VALUES_AT_ONCE:,} values "
                "read at once; crop or bin it"
            )
        with reading(self.path, self.key):
            values = self.fetch(0, start, stop)
            if values.shape != (stop - start, *self.shape[1:]):
                raise ValueError(f"its data are not of the stated shape, {self.shape}")
        return np.ascontiguousarray(values, dtype=values.dtype.newbyteorder("="))

    def read(self) -> Array:
        """All of it."""
        return self[:]

    def transpose(self, *order: int) -> "StoredArray":
        """The same values with the axes in another order."""
        return replace(
            self,
            shape=tuple(self.shape[axis] for axis in order),
            dims=self.dims and tuple(self.dims[axis] for axis in order),
            fetch=lambda axis, start, stop: self.fetch(order[axis], start, stop).transpose(order),
        )

    def along(self, axis: int) -> "StoredArray":
        """The same values with `axis` first."""
        axis %= self.ndim
        return self.transpose(axis, *(other for other in range(self.ndim) if other != axis))

    def squeeze(self, ndim: int) -> "StoredArray":
        """Without axes of length 1, as far as needed to come down to `ndim` axes."""
        ones = [axis for axis, length in enumerate(self.shape) if length == 1]
        ones.sort(key=lambda axis: bool(self.dims and self.dims[axis] == "time"))  # that one goes last
        dropped = tuple(ones[: max(self.ndim - max(ndim, 1), 0)])
        kept = [axis for axis in range(self.ndim) if axis not in dropped]
        return replace(
            self,
            shape=tuple(self.shape[axis] for axis in kept),
            dims=self.dims and tuple(self.dims[axis] for axis in kept),
            fetch=lambda axis, start, stop: self.fetch(kept[axis], start, stop).squeeze(dropped),
        )

    def cut(self, axis: int, first: int, count: int) -> "StoredArray":
        """`count` places along one axis."""

        def fetch(asked: int, start: int, stop: int) -> Array:
            if asked == axis:
                return self.fetch(axis, first + start, first + stop)
            return self.fetch(asked, start, stop)[index(axis, first, first + count)]

        return replace(self, shape=(*self.shape[:axis], count, *self.shape[axis + 1 :]), fetch=fetch)

    def reversed(self, axis: int) -> "StoredArray":
        """The same values with one axis running the other way."""
        size = self.shape[axis]

        def fetch(asked: int, start: int, stop: int) -> Array:
            span = (size - stop, size - start) if asked == axis else (start, stop)
            return np.flip(self.fetch(asked, *span), axis)

        return replace(self, fetch=fetch, attrs={**self.attrs, "was reversed": True})

    def plane(self, axis: int, place: int) -> "StoredArray":
        """One place along an axis, without that axis."""
        return self.cut(axis, place, 1).along(axis).squeeze(self.ndim - 1)

    def mapped(self, change: Callable[[Array], Array], **more: Any) -> "StoredArray":
        """With each value changed as it is read."""
        return replace(self, fetch=lambda *span: change(self.fetch(*span)), **more)

    def timed(self, axis: int = 0) -> "StoredArray":
        """With `axis` known to count the frames."""
        dims = list(self.dims or [""] * self.ndim)
        dims[axis] = "time"
        return replace(self, dims=tuple(dims))

    def as_frame(self) -> "StoredArray":
        """As a sequence of one frame."""

        def fetch(axis: int, start: int, stop: int) -> Array:
            if axis:
                return self.fetch(axis - 1, start, stop)[None]
            return self.fetch(0, 0, len(self))[None][start:stop]

        dims = self.dims and ("time", *(dim if dim != "time" else "" for dim in self.dims))
        return replace(self, shape=(1, *self.shape), dims=dims, fetch=fetch)
