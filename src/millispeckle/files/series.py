"""One value for each frame, such as its angle."""

from pathlib import Path

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files.choosing import choose, list_arrays, listing, named, opened_up
from millispeckle.files.formats.binary import Layout
from millispeckle.files.keywords import keyword, keyword_number
from millispeckle.files.names import counts, is_counter, is_time
from millispeckle.files.opening import open_array
from millispeckle.files.ordering import in_order


def read_series(
    path: str | Path, variable: str | int | None, key: str, raw: Layout | None = None
) -> tuple[Array, str | None]:
    """A 1-D array from any format, text included, and its unit as the file spells it.

    For a folder or a glob, `variable` may be a header keyword.
    """
    files = in_order(path, key)[0]
    arrays = list_arrays(files[0], key, raw)
    in_header = (
        isinstance(variable, str) and not named(arrays, variable) and keyword(arrays, variable) is not None
    )
    if in_header and len(files) > 1:
        return np.array([_from_header(file, str(variable), key) for file in files]), None
    columns, column = opened_up(arrays, variable)
    series = [array for array in columns if array.is_series and not (array.auxiliary or array.columns)]
    values_only = [array for array in series if array.size > 1 and not counts(array)]
    if column is None and len(values_only) == 1 < len(series):
        column = values_only[0].name
    if columns is arrays or len(files) > 1:
        stored = open_array(
            path, column if columns is arrays else variable, key=key, ndim=1, by_time=True, raw=raw
        )
    else:
        stored = choose(columns, column, (1,), 0, files[0], key)
    if variable is None and (is_counter(stored) or is_time(stored)):
        raise InputError(
            f"{stored.label} has no series but an index or times: {listing(arrays)}; if one of these is "
            f"meant, name it in `{key}.variable`"
        )
    if stored.dtype.kind == "c":
        raise InputError(f"{stored.label} holds complex numbers; give real ones")
    values = stored.read().astype(float)
    if not np.isfinite(values).all():
        place = int(np.argmin(np.isfinite(values)))
        raise InputError(
            f"{stored.label}: value {place} (counting from 0) is missing or not finite; fill it in"
        )
    return values, stored.units


def _from_header(file: Path, name: str, key: str) -> float:
    if (value := keyword_number(list_arrays(file, key), name)) is None:
        raise InputError(
            f"{key}: {file} has no number under the keyword {name}; add it, or leave the file out"
        )
    return value
