"""File formats, told apart by their first bytes.

Each module has `arrays(path) -> list[StoredArray]`, and `linked(path)` where a file can keep data in others.
"""

import importlib
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from millispeckle.errors import InputError
from millispeckle.files.formats.foreign import refusal
from millispeckle.files.raw import decode, decompressor, open_bytes, plain_name, spool
from millispeckle.files.stored import StoredArray, until_changed

# First bytes, module, and name.
_FORMATS = (
    ((b"SIMPLE  =", b"SIMPLE ="), "fits", "FITS"),
    (b"\x93NUMPY", "npy", "NumPy .npy"),
    (b"PK\x03\x04", "npz", "NumPy .npz"),
    ((b"CDF\x01", b"CDF\x02", b"CDF\x05"), "netcdf", "NetCDF"),
    (b"\x89HDF", "hdf5", "HDF5 or NetCDF-4"),
    (b"MATLAB", "matlab", "MATLAB"),
    ((b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+"), "tiff", "TIFF"),
    ((b"SR\x00\x04", b"SR\x00\x06"), "idl", "IDL save file"),
    (b"#ASDF", "asdf", "ASDF"),
    (b"xrif", "xrif", "xrif"),
)
_STREAMED = ("fits", "npy", "text")  # these read straight from a compressed stream
_HDF5_STARTS = (512, 1024, 2048, 4096)  # after a user block, which is where MATLAB 7.3 keeps its header
_BINARY_SUFFIXES = (".fits", ".fit", ".fts", ".nc", ".npy", ".npz", ".h5", ".hdf5", ".sav", ".tif", ".tiff")


def identify(path: Path) -> tuple[str, str]:
    """The module that reads a file, and the format's name."""
    with open_bytes(path) as stream:
        head = stream.read(_HDF5_STARTS[-1] + 8)
    if not head:
        raise InputError(f"{path} is empty (0 bytes); copy or write it again")
    if any(head.startswith(b"\x89HDF\r\n", start) for start in _HDF5_STARTS) and head[:2] != b"PK":
        return "hdf5", "MATLAB 7.3" if head.startswith(b"MATLAB") else "HDF5"
    for magic, module, name in _FORMATS:
        # A table's heading may start with these two words.
        if head.startswith(magic) and not (module in ("matlab", "xrif") and _is_text(head)):
            return module, name
    suffix = Path(plain_name(path)).suffix.lower()
    if refused := refusal(path, head, suffix):
        raise refused
    if _is_text(head) and suffix not in _BINARY_SUFFIXES:
        return "text", "text table"
    if suffix in (".mat", ".h5", ".hdf5"):  # MATLAB 4 has no signature, and a user block may be longer
        return ("matlab", "MATLAB") if suffix == ".mat" else ("hdf5", "HDF5")
    raise Unrecognised(
        f"{path} is not FITS, NetCDF, HDF5, NumPy, MATLAB, IDL, TIFF, ASDF, xrif or a text table; save it as "
        "one of those, or if it is raw binary, state its layout, such as "
        "`raw: {shape: [64, 64], dtype: uint16}`"
    )


def _is_text(head: bytes) -> bool:
    text = decode(head)
    # Faint pixels of 16 or 32 bits pass for Unicode without its mark.
    mostly_ascii = 10 * len(text.encode("ascii", "ignore")) >= 9 * len(text)
    pixels = bytes(3) in head[:4] or (0 in head[:2] and not mostly_ascii)
    return not (pixels or re.search(r"[\x00-\x08\x0e-\x19]", text))


class Unrecognised(InputError):
    """The file has no header that says what it is."""


def _reader(module: str) -> Any:
    return importlib.import_module(f"{__name__}.{module}")


def arrays(path: Path) -> list[StoredArray]:
    """Every numeric array in a file."""
    module = identify(path)[0]
    if module in _STREAMED or not decompressor(path):
        return list(_reader(module).arrays(path))
    copy = _unpacked(path)
    try:
        found = _reader(module).arrays(Path(copy.name))
    except InputError as error:
        raise InputError(str(error).replace(copy.name, str(path))) from None
    return [replace(array, path=path, attrs={**array.attrs, "kept alive": copy}) for array in found]


@until_changed(2)
def _unpacked(path: Path) -> Any:
    return spool(path, lambda: open_bytes(path))


def linked(path: Path) -> list[Path]:
    """The other files that this one keeps data in."""
    module = identify(path)[0]
    return list(_reader(module).linked(path)) if module in ("fits", "hdf5") else []
