"""Compiling a function once for each kind of argument, and keeping the result on disk."""

import hashlib
import os
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from pickle import UnpicklingError
from types import FunctionType
from typing import Any

import numba
from numba.core.registry import cpu_target
from numba.extending import register_jitable

from millispeckle.arrays import Array
from millispeckle.errors import InputError

if getattr(numba.config, "DISABLE_JIT", False):
    raise InputError("NUMBA_DISABLE_JIT: it is set, but light is only propagated by compiled code; unset it")
cpu_target.target_context.refresh()  # the rest of numba's imports, while they are cheapest

# Sums may be reordered and fused, but NaN and infinity must pass: they tell the solver that a step went wild.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}
_NEUTRAL = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True}

inner: Any = register_jitable(**_OPTIONS, **_UNWRAPPED, _nrt=False)
"""For a function that only kernels call. It makes no array, so it need not count references to any."""
giving: Any = register_jitable(**_OPTIONS, **_UNWRAPPED)
"""For one that returns arrays."""


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """For a function of arrays that writes to its last one. No index is checked, so its caller must."""
    known: dict[tuple[object, ...], Callable[..., None]] = {}

    @wraps(function)
    def call(*arrays: Array) -> None:
        if not arrays[-1].flags.carray:
            raise ValueError(f"{function.__name__} can only write to a plain, contiguous array")
        arrays = tuple(a if a.flags.carray else a.copy() for a in arrays)
        if (key := tuple([(a.dtype, a.ndim) for a in arrays])) not in known:
            known[key] = _compiled(function, tuple(map(numba.typeof, arrays)))
        known[key](*arrays)

    return call


def expect(array: Array, *shape: int) -> None:
    """Refuse an array that a kernel would overrun."""
    if array.shape != shape:
        raise ValueError(f"an array of shape {array.shape} came where {shape} is needed")


@cache
def _origin() -> str:
    """All that machine code depends on, besides its function and its arguments."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    settings = sorted(
        item for item in os.environ.items() if item[0].startswith("NUMBA_") and item[0] not in _NEUTRAL
    )
    return repr((sources, settings, cpu_target.target_context.codegen().magic_tuple(), numba.__version__))


def _compiled(function: Callable[..., None], signature: tuple[Any, ...]) -> Callable[..., None]:
    # numba numbers the versions of one function in the order of their saving. Jobs that save at once, from
    # different processors of a cluster, could then load each other's. So each version gets its own name.
    version = hashlib.sha256(f"{_origin()}{signature}".encode()).hexdigest()[:16]
    named = FunctionType(function.__code__, function.__globals__)
    named.__qualname__ = f"{function.__name__}_{version}"
    try:
        cached = numba.njit(cache=True, **_OPTIONS)(named)
        try:
            cached.compile(signature)
        except (EOFError, UnpicklingError):  # cut short, as by a crash
            cached.recompile()  # which empties the cache
            cached.compile(signature)
        cached.disable_compile()
        return cached
    except (RuntimeError, OSError, EOFError, UnpicklingError):  # no folder to keep it in, or a failing disk
        return numba.njit([signature], **_OPTIONS)(named)
