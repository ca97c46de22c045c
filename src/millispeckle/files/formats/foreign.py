"""Naming the formats that are not read: the common ones, cameras' own, and those that pass for text."""

import re
from pathlib import Path

from millispeckle.errors import InputError

_TABLE, _IMAGE = "save it as CSV", "save it as FITS, TIFF or .npy"
_ARRAY, _ARCHIVE = "save it as FITS, HDF5 or .npy", "unpack it first"
# A pattern for the first bytes, what the file is, and the remedy.
_FOREIGN = (
    (rb"\x89PNG", "a PNG image", _IMAGE),
    (rb"\xff\xd8\xff", "a JPEG image", _IMAGE),
    (rb"P[2356]\s+(#[^\n]*\s)?\d+\s+\d+\s", "a PGM or PPM image", _IMAGE),
    (rb"LUCAM-RECORDER", "a SER video", _IMAGE),
    (rb"Andor Technology", "an Andor SIF file", _IMAGE),
    (rb"DCIMG", "a Hamamatsu DCIMG file", _IMAGE),
    (rb"XISF0100", "an XISF image", _IMAGE),
    (rb"%PDF", "a PDF document", "give the data themselves"),
    (rb"\xd0\xcf\x11\xe0", "an Excel .xls or other Office file", _TABLE),
    (rb"PAR1(?![,;\t |])", "a Parquet table", _TABLE),
    (rb"%%MatrixMarket", "a Matrix Market file", _ARRAY),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "convert it with h4toh5"),
    (rb"# Created by Octave|Octave-1-[LB]", "an Octave file", "save it with -v7"),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _ARCHIVE),
    (rb"\x1f\x9d", "compressed with Unix compress (.Z)", _ARCHIVE),
    (rb".{257}ustar", "a tar archive", _ARCHIVE),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|table)", "an HTML page", "download the data themselves"),
    (rb".{0,400}<VOTABLE", "a VOTable", "save it as FITS or CSV"),
    (rb"(\xef\xbb\xbf)?\s*<\?xml", "XML", _TABLE),
    (rb"(\xef\xbb\xbf)?\s*(\{\s*\"|\[\s*[\[{\"]|\[\s*-?[\d.]+\s*,)", "JSON", _TABLE),
)
_BY_SUFFIX = {
    ".spe": "a Princeton Instruments SPE file",
    ".cine": "a Phantom video",
    ".shm": "a milk stream",
    ".yaml": "YAML",
    ".yml": "YAML",
}


def foreign(path: Path, what: str, remedy: str) -> InputError:
    """The error for a sound file in a format that is not read."""
    return InputError(f"{path} is {what}, a format that is not read; {remedy}")


def refusal(path: Path, head: bytes, suffix: str) -> InputError | None:
    """Why a file that starts with `head` is not read, where its format is known."""
    if head.startswith(b"version https://git-lfs"):
        return InputError(f"{path} is a Git LFS pointer, not the data; run `git lfs pull`")
    headerless = suffix in (".dat", ".raw", ".bin")
    if suffix in (".pkl", ".pickle") or (re.match(rb"\x80[\x02-\x05]", head) and not headerless):
        return InputError(f"{path} is a Python pickle, which could run code; save it with numpy.save instead")
    for pattern, what, remedy in _FOREIGN:
        if re.match(pattern, head, re.DOTALL):
            return foreign(path, what, remedy)
    return foreign(path, _BY_SUFFIX[suffix], _ARRAY) if suffix in _BY_SUFFIX else None
