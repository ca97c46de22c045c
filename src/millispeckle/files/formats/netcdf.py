"""NetCDF, classic and version 4, with groups, packed integers and fill values."""

import math
import warnings
from collections.abc import Iterator
from functools import partial, reduce
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files.keywords import plain
from millispeckle.files.scopes import inherit
from millispeckle.files.stored import StoredArray, blanked, index, top_of, truncated
from millispeckle.files.tables import from_storage, in_memory

_MASKING = {
    "_FillValue",
    "missing_value",
    "valid_min",
    "valid_max",
    "valid_range",
    "scale_factor",
    "add_offset",
}


def arrays(path: Path) -> list[StoredArray]:
    if "\\" in path.as_posix():
        raise InputError(f"{path} has a backslash in its path, which NetCDF takes for a slash; rename it")
    with netCDF4.Dataset(path, auto_complex=True) as root:
        if root.data_model.startswith("NETCDF3"):
            _check_length(path, root)
        notices: dict[str, Any] = {}
        return inherit(list(_group(path, root, notices)), notices)


def _check_length(path: Path, root: netCDF4.Dataset) -> None:
    """The library reads zeros, without complaint, past the end of a classic file."""
    needed = sum(math.prod(item.shape) * item.dtype.itemsize for item in root.variables.values())
    if path.stat().st_size < needed:
        raise truncated(path, path.stat().st_size, needed)
    if root.data_model != "NETCDF3_64BIT_DATA":
        from scipy.io import netcdf_file

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            netcdf_file(path, mmap=True).close()  # maps every variable, so fails on the last missing byte


def _group(path: Path, group: Any, notices: dict[str, Any]) -> Iterator[StoredArray]:
    prefix = f"{group.path}/".lstrip("/")
    notices |= {prefix + key: value for key, value in group.__dict__.items()}
    for name, item in group.variables.items():
        attrs, dtype = item.__dict__, np.dtype(object if item.dtype is str else item.dtype)
        more = {"attrs": attrs, "auxiliary": name in group.dimensions}
        if not item.shape:
            notices[prefix + name] = plain(item[...])
            notices[f"{prefix}{name}_units"] = attrs.get("units")
        elif not item.size and dtype == "S1":
            continue
        elif dtype == "S1":  # text, a letter at a time
            item.set_auto_chartostring(False)
            text = netCDF4.chartostring(np.ma.filled(item[...], b""), encoding="bytes")
            yield from in_memory(path, prefix + name, text, **more)
        elif item.dtype is str or not isinstance(item.datatype, netCDF4.VLType):
            stored = f"u{dtype.itemsize}" if str(attrs.get("_Unsigned")).lower() == "true" else dtype
            ceiling = top_of(stored, float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0)))
            fetch = partial(_fetch, path, prefix + name)
            for array in from_storage(
                path, prefix + name, item.shape, dtype, fetch, dims=item.dimensions, ceiling=ceiling, **more
            ):
                yield reduce(StoredArray.reversed, _falling(item) if array.ndim == item.ndim else (), array)
    for child in group.groups.values():
        yield from _group(path, child, notices)


def _falling(item: Any) -> list[int]:
    """The axes x and y of an image, where their coordinates fall."""
    axes = {
        axis: dim.group().variables.get(dim.name)
        for axis, dim in enumerate(item.get_dims())
        if dim.name.lower() in ("x", "y") and dim.size > 1 < item.ndim
    }
    return [
        axis
        for axis, values in axes.items()
        if values is not None
        and values.ndim == 1
        and np.dtype(values.dtype).kind in "fiu"
        and values[0] > values[-1]
    ]


def _fetch(path: Path, name: str, axis: int, start: int, stop: int) -> Array:
    with netCDF4.Dataset(path, auto_complex=True) as root:
        item = root[name]
        # The default fill of a byte or of uint16 is also a value in use: 255 in a mask, 65535 in a camera.
        in_use = item.dtype is not str and item.dtype.str[1:] in ("i1", "u1", "u2")
        item.set_auto_mask(bool(_MASKING & set(item.ncattrs())) or not in_use)
        values = item[index(axis, start, stop)]
    return np.asarray(values) if values.dtype.names else blanked(np.ma.getdata(values), np.ma.getmask(values))
