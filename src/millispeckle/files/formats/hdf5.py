"""HDF5, and MATLAB 7.3, which is HDF5 with the axes reversed."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files.formats.hdf5_links import Broken, open_file, sources, walk
from millispeckle.files.keywords import as_number, plain
from millispeckle.files.scopes import inherit
from millispeckle.files.stored import StoredArray, blanked, index, library, top_of
from millispeckle.files.tables import from_storage, in_memory

_FILL_KEYS = ("_FillValue", "missing_value", "fill_value", "BLANK")


def arrays(path: Path) -> list[StoredArray]:
    with open_file(path) as root:
        if "_NCProperties" not in root.attrs and path.suffix.lower() not in (".nc", ".nc4"):
            return _contents(path, root)
    from millispeckle.files.formats import netcdf

    return netcdf.arrays(path)


def linked(path: Path) -> Iterator[Path]:
    """The files behind its external links, virtual datasets and external storage."""
    with open_file(path) as root:
        for _, item, _ in walk(root):
            if not isinstance(item, Broken):
                yield Path(item.file.filename)
            if isinstance(item, h5py.Dataset):
                yield from sources(item)


def _contents(path: Path, root: h5py.File) -> list[StoredArray]:
    found: list[StoredArray] = []
    notices, broken = _attributes(root), []
    for name, item, is_alias in walk(root):
        if isinstance(item, Broken):
            why = f"{path}: '{name}' is a link to {item.target}, which is not there; put that back"
            broken.append(StoredArray.refused(path, name, (0,), why, attrs={"broken": why}, auxiliary=True))
        elif isinstance(item, h5py.Group):
            notices |= {f"{name}/{key}": value for key, value in _attributes(item).items()}
            found += _sparse(path, name, item)
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            for array in _dataset(path, name, item, notices):
                found.append(replace(array, auxiliary=array.auxiliary or is_alias))
    return inherit(found, notices) + broken


def _dataset(path: Path, name: str, item: h5py.Dataset, notices: dict[str, Any]) -> Iterator[StoredArray]:
    attrs = _attributes(item)
    try:
        dtype = item.dtype
    except (TypeError, ValueError):  # a type that NumPy lacks
        return
    if attrs.get("MATLAB_class") == "char":
        if item.size < 100 and not attrs.get("MATLAB_empty"):
            notices[name] = "".join(map(chr, item[()].ravel()))
        return
    if item.size == 1 and dtype.kind in "SOiuf":
        notices[name] = plain(item[()])
        notices[f"{name}_units"] = attrs.get("units", attrs.get("unit", notices.get(f"{name}_units")))
    if (
        not item.shape
        or h5py.check_ref_dtype(dtype)
        or ("/" in name and "MATLAB_sparse" in item.parent.attrs)
    ):
        return
    if dtype.names and f"{name}.__table_column_meta__" in item.file and not item.is_virtual:
        from millispeckle.files.formats import astropy_tables

        yield from astropy_tables.columns(path, item.file, "hdf5", name)
        return
    shape = (0, 0) if attrs.get("MATLAB_empty") else item.shape
    try:
        _check_readable(path, name, item)
    except InputError as error:
        yield StoredArray.refused(path, name, shape, str(error), attrs=attrs)
        return
    dims = tuple(dim.label for dim in item.dims)
    scale, zero = as_number(attrs.get("scale_factor")) or 1, as_number(attrs.get("add_offset")) or 0
    fills = [
        fill for key in _FILL_KEYS for fill in np.ravel(attrs.get(key, ())) if isinstance(fill, np.number)
    ]
    # What was never written reads as the fill value. Zero and one are too often values as well.
    if dtype.kind in "iuf" and item.fillvalue not in (0, 1):
        fills.append(item.fillvalue)
    if any(np.size(attrs.get(key, 0)) > 1 for key in ("scale_factor", "add_offset")):
        why = f"{path}: '{name}' has several scale factors or offsets, which are not read; unpack it"
        yield StoredArray.refused(path, name, shape, why, attrs=attrs)
        return
    more = {"attrs": attrs, "dims": dims if any(dims) else None, "auxiliary": item.is_scale}
    fetch = partial(_fetch, path, name, fills, scale, zero)
    if dtype.subdtype:
        shape, dtype, more["dims"] = (*shape, *dtype.shape), dtype.base, None
    for array in from_storage(path, name, shape, dtype, fetch, ceiling=top_of(dtype, scale, zero), **more):
        if "MATLAB_class" in attrs:
            array = replace(array.transpose(*reversed(range(array.ndim))), usual_axis=-1)
        yield array


def _check_readable(path: Path, name: str, item: h5py.Dataset) -> None:
    # The library reads fill values, without complaint, in place of a source that is gone.
    for source in sources(item):
        if not source.is_file():
            raise InputError(
                f"{path}: the virtual or external dataset '{name}' links to {source}, which is not there or "
                "lacks its data; put that back"
            )
    layout = item.id.get_create_plist()
    for code, _, _, title in map(layout.get_filter, range(layout.get_nfilters())):
        what = f"{path}: '{name}' is compressed with the HDF5 filter {plain(title)[:30] or code}"
        if (
            not h5py.h5z.filter_avail(code)
            and library("hdf5plugin", what)
            and not h5py.h5z.filter_avail(code)
        ):
            raise InputError(f"{what}, which is not read; rewrite it with h5repack and gzip")


def _sparse(path: Path, name: str, group: h5py.Group) -> Iterator[StoredArray]:
    """MATLAB's sparse matrices, such as influence functions."""
    if "MATLAB_sparse" in group.attrs and "data" in group:
        from scipy.sparse import csc_array

        parts = tuple(group[part][()].ravel() for part in ("data", "ir", "jc"))
        matrix = csc_array(parts, shape=(int(plain(group.attrs["MATLAB_sparse"])), len(parts[2]) - 1))
        matrix.check_format()
        yield from in_memory(path, name, matrix.toarray())


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for name in item.attrs:
        if not str(name).endswith("_LIST"):
            with suppress(TypeError, OSError):  # of a type that NumPy lacks
                found[name] = plain(item.attrs[name])
    return found


def _fetch(
    path: Path, name: str, fills: list[Any], scale: float, zero: float, axis: int, start: int, stop: int
) -> Array:
    with open_file(path) as root:
        values: Array = root[name][index(axis, start, stop)]
    if fills and values.dtype.kind in "iuf":
        values = blanked(
            values, np.isin(values, np.array(fills, values.dtype if values.dtype.kind == "f" else None))
        )
    return values if (scale, zero) == (1, 0) else values.astype(np.result_type(values, float)) * scale + zero
