"""NumPy's .npz: a zip archive of .npy files."""

import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.errors import InputError
from millispeckle.files.formats.foreign import foreign
from millispeckle.files.formats.npy import from_stream, read_header
from millispeckle.files.keywords import plain
from millispeckle.files.scopes import inherit
from millispeckle.files.stored import StoredArray, index

_OTHER_ARCHIVES = {
    "xl/": ("an Excel workbook (.xlsx)", "save the sheet as CSV"),
    "content.xml": ("an OpenDocument file (.ods)", "save the sheet as CSV"),
    "data.pkl": ("a PyTorch file", "save the tensor with numpy.save"),
    ".zarray": ("a Zarr store", "save it as NetCDF or .npy"),
    "zarr.json": ("a Zarr store", "save it as NetCDF or .npy"),
}


def arrays(path: Path) -> list[StoredArray]:
    found: list[StoredArray] = []
    notices, pickled = {}, False
    with zipfile.ZipFile(path) as archive:
        _check_kind(path, archive.namelist())
        if {"format.npy", "shape.npy", "data.npy"} < set(archive.namelist()) and (sparse := _sparse(path)):
            return sparse
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name == member.filename:
                continue
            with archive.open(member) as stream:
                shape, _, dtype = read_header(stream)
                stream.seek(0)
                pickled |= dtype.hasobject
                if not dtype.hasobject:
                    unpack = partial(_open_member, path, member.filename)
                    found += from_stream(path, name, stream, unpack, member.file_size)
                    stream.seek(0)
                # A lone word or number, such as units="nm", describes the arrays beside it.
                if dtype.kind in "SUiuf" and shape in ((), (1,)) and dtype.itemsize < 1000:
                    notices[name] = plain(np.lib.format.read_array(stream, allow_pickle=False))
    if pickled and not found:
        raise InputError(
            f"{path} holds pickled Python objects, which could run code; save plain numeric arrays instead"
        )
    return inherit(found, notices)


def _sparse(path: Path) -> list[StoredArray]:
    """A matrix from `scipy.sparse.save_npz`, such as influence functions."""
    from scipy.sparse import load_npz

    try:
        matrix = load_npz(path)
    except (ValueError, KeyError, NotImplementedError):  # other arrays of those names
        return []
    if hasattr(matrix, "check_format"):
        matrix.check_format()
    matrix = matrix.tocsr()
    return [StoredArray(path, "0", matrix.shape, lambda *span: matrix[index(*span)].toarray())]


def _check_kind(path: Path, members: list[str]) -> None:
    if not any(member.endswith(".npy") for member in members):
        known = (kind for sign, kind in _OTHER_ARCHIVES.items() if any(sign in name for name in members))
        raise foreign(path, *next(known, ("a zip archive", "unpack it first")))


def _open_member(path: Path, name: str) -> Any:
    with zipfile.ZipFile(path) as archive:
        return archive.open(name)  # keeps the file open until it is closed itself
