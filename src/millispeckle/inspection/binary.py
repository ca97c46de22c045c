"""A guess at the layout of a file without a header, for the user to confirm."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.files.raw import open_bytes, plain_name
from millispeckle.files.stored import reading

_SUFFIXES = (".dat", ".raw", ".bin")
_SAMPLE_BYTES = 2**23
_MOST_FILES = 8
_COMPARED = 2**16


def guess_layout(files: list[Path]) -> dict[str, Any] | None:
    """The value for `raw`. None unless the files are named like raw binary."""
    if not plain_name(files[0]).lower().endswith(_SUFFIXES):
        return None
    head, size = b"", 0
    for file in files[:_MOST_FILES]:
        with reading(file), file.open("rb") if plain_name(file) == file.name else open_bytes(file) as stream:
            head += stream.read(_SAMPLE_BYTES - len(head))
            size = math.gcd(size, stream.seek(0, 2))
    dtype = _number_type(head, size)
    values = np.nan_to_num(np.frombuffer(head, dtype).astype(float), posinf=0, neginf=0)
    total = size // np.dtype(dtype).itemsize
    # An aperture comes back exactly with each frame, however fast the phase within it changes.
    blank = (values == 0).astype(float)
    frame = _period(blank, total, 9)
    if not (0.05 < blank.mean() < 0.95 and np.array_equal(blank[frame:], blank[:-frame])):
        frame = _period(values, total, 9)
    side = math.isqrt(frame)
    columns = side if side**2 == frame else _period(values[:frame], frame, 3)
    return {"shape": [frame // columns, columns] if 3 * columns <= frame else [frame], "dtype": dtype}


def _number_type(head: bytes, size: int) -> str:
    # Whole numbers in double precision read as single ones between zeros.
    doubled = size % 8 == 0 and not np.frombuffer(head, "u4")[::2].any()
    for name in ("float32", "float64")[doubled:]:
        if _are_floats(head, size, name):
            return name
    if size % 2:
        return "uint8"
    words = np.frombuffer(head, "i2")
    if size % 4 == 0 and np.isin(words[1::2], (0, -1)).all():
        return "int32"
    return "int16" if np.mean((words < 0) & (words > -(2**12))) > 0.01 else "uint16"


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
