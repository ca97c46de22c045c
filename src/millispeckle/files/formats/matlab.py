"""MATLAB files before version 7.3. The format holds at most 2 GB a variable, and each is loaded whole."""

import math
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from millispeckle.errors import InputError
from millispeckle.files.scopes import inherit
from millispeckle.files.stored import StoredArray, index, truncated
from millispeckle.files.trees import leaves

_NUMERIC = ("double", "single", "logical", "int", "uint", "sparse")
_MOST_VALUES = 2**29
_HEADER_BYTES = 128


def arrays(path: Path) -> list[StoredArray]:
    _check_length(path)
    found: list[StoredArray] = []
    notices: dict[str, Any] = {}
    for name, shape, kind in _variables(path):
        if math.prod(shape) > _MOST_VALUES:
            raise InputError(f"{path}: '{name}' {shape} is too large to load whole; save it with -v7.3")
        if kind.startswith(_NUMERIC) and math.prod(shape) != 1:
            found.append(_lazy(path, name, shape))
        elif kind.startswith((*_NUMERIC, "struct", "char", "cell")):
            found.extend(leaves(path, name, _load(path, name), notices))
    return inherit([replace(array, usual_axis=-1) for array in found], notices)


def _variables(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    try:
        return [item for item in whosmat(path, appendmat=False) if not item[0].startswith("__")]
    except TypeError:  # scipy cannot list a file with an object in it, but it can load the rest
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            loaded = loadmat(path, appendmat=False)
        return [(name, (), "struct") for name in loaded if not name.startswith("__") and name != "None"]


def _check_length(path: Path) -> None:
    """A version 5 file is a header and a chain of elements, each of which starts with its length."""
    length, position = path.stat().st_size, _HEADER_BYTES
    with path.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
        while header.startswith(b"MATLAB") and position < length:
            stream.seek(position + 4)
            position += 8 + int.from_bytes(stream.read(4), "little" if header.endswith(b"IM") else "big")
            if position > length:
                raise truncated(path, length, position)


def _load(path: Path, name: str) -> Any:
    """In MATLAB's own type: it stores whole numbers in the smallest integers that hold them."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        try:
            return loadmat(path, appendmat=False, variable_names=[name], mat_dtype=True)[name]
        except np.exceptions.ComplexWarning:  # scipy would drop the imaginary part
            return loadmat(path, appendmat=False, variable_names=[name])[name]


def _lazy(path: Path, name: str, shape: tuple[int, ...]) -> StoredArray:
    @cache
    def load() -> Any:
        values = _load(path, name)
        return values.toarray() if hasattr(values, "toarray") else values

    return StoredArray(path, name, shape, lambda *span: np.array(load()[index(*span)]))
