"""A guess at the layout of a file without a header, for the user to confirm."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.arrays import Array

_SUFFIXES = (".dat", ".raw", ".bin")
_SAMPLE_BYTES = 2**23
_COMPARED = 2**16


def guess_layout(path: Path) -> dict[str, Any] | None:
    """The value for `raw`. None unless the file is named like raw binary."""
    if path.suffix.lower() not in _SUFFIXES:
        return None
    size = path.stat().st_size
    with path.open("rb") as stream:
        head = stream.read(_SAMPLE_BYTES)
    dtype = next((name for name in ("float32", "float64") if _are_floats(head, size, name)), None)
    dtype = dtype or ("uint8" if size % 2 else "uint16")
    values = np.nan_to_num(np.frombuffer(head, dtype).astype(float))
    frame = _period(values, size // np.dtype(dtype).itemsize, 9)
    side = math.isqrt(frame)
    columns = side if side**2 == frame else _period(values[:frame], frame, 3)
    return {"shape": [frame // columns, columns] if 3 * columns <= frame else [frame], "dtype": dtype}


def _are_floats(head: bytes, size: int, dtype: str) -> bool:
    """Other bytes, read as floats, spread over dozens of powers of ten."""
    if size % np.dtype(dtype).itemsize:
        return False
    sizes = np.abs(np.frombuffer(head, dtype))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return bool(len(sizes) and np.mean((sizes > 1e-15) & (sizes < 1e9)) > 0.99)


def _period(values: Array, total: int, least: int) -> int:
    """The divisor of `total` at which the values best repeat. In a near tie, the smallest square."""
    small = [length for length in range(1, math.isqrt(total) + 1) if total % length == 0]
    lengths = sorted(
        {length for low in small for length in (low, total // low) if least <= length <= len(values) // 2}
    )
    misfit = {
        length: np.abs(values[length:][:_COMPARED] - values[:-length][:_COMPARED]).mean()
        for length in lengths
    }
    near = [length for length in lengths if misfit[length] <= 1.15 * min(misfit.values())]
    return min(near, key=lambda length: (math.isqrt(length) ** 2 != length, length), default=total)
