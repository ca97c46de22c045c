"""Array types shared by the whole package."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]


def complex_type(real: DTypeLike) -> np.dtype:
    """The complex type whose parts are of type `real`."""
    return np.result_type(real, np.complex64)


def evenly(length: int, count: int) -> Array:
    """Up to `count` indices from across `length`, with the first and the last."""
    return np.unique(np.linspace(0, length - 1, min(count, length)).astype(int))


class Cube(Protocol):
    """Frames along the first axis, in memory or on disk. Only `cube[start:stop]` is ever asked of it."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, frames: slice, /) -> Any: ...
