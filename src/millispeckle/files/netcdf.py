"""The package's own NetCDF files: written atomically, and stamped with what made them."""

import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import netCDF4
import numpy as np
from numpy.typing import DTypeLike

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files.atomic import atomic_path
from millispeckle.files.opening import open_array
from millispeckle.files.raw import RawArray
from millispeckle.files.sequence import end_to_end
from millispeckle.files.stored import StoredArray, reading
from millispeckle.version import VERSION

if TYPE_CHECKING:
    import xarray as xr
    from pydantic import BaseModel

FORMAT_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "xarray", "netCDF4", "astropy", "snakemake")
_CHUNK_BYTES = 2**20
_REMAKE = "delete it, and run the workflow again"


@cache
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def provenance(experiment: "BaseModel | None", seed: int | None, **more: Any) -> dict[str, Any]:
    """The attributes that every result carries."""
    return {
        "format_version": FORMAT_VERSION,
        "millispeckle_version": VERSION,
        "library_versions": json.dumps({name: _version(name) for name in _LIBRARIES}),
        **({} if seed is None else {"seed": seed}),
        **({} if experiment is None else {"experiment": experiment.model_dump_json()}),
        **more,
    }


def _attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """NetCDF has no booleans, mappings, nulls or integers beyond 64 bits."""

    def plain(value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return int(value)
        if isinstance(value, Path) or (isinstance(value, int) and abs(value) >= 2**63):
            return str(value)
        return json.dumps(value, default=str) if isinstance(value, Mapping) else value

    given = {name: plain(value) for name, value in attrs.items() if value is not None}
    return {"format_version": FORMAT_VERSION, **given}


def write_dataset(
    dataset: "xr.Dataset",
    path: str | Path,
    attrs: Mapping[str, Any] | None = None,
    groups: Mapping[str, "xr.Dataset"] | None = None,
) -> None:
    """Write a dataset with its own attributes and `attrs`, and any others as its `groups`."""
    dataset = dataset.drop_encoding()
    dataset.attrs = _attributes({**dataset.attrs, **(attrs or {})})
    with atomic_path(path) as temporary:
        dataset.to_netcdf(temporary, engine="netcdf4", auto_complex=True)
        for name, group in (groups or {}).items():
            group.to_netcdf(temporary, "a", group=name, engine="netcdf4", auto_complex=True)


def _check_version(path: str | Path, attrs: Mapping[str, Any]) -> None:
    version = int(np.ravel(attrs.get("format_version", FORMAT_VERSION))[0])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}; "
            "upgrade millispeckle"
        )


def _existing(path: str | Path) -> Path:
    if not Path(path).is_file():
        raise InputError(f"{path} does not exist; run the workflow to make it")
    return Path(path)


def open_result(path: str | Path, group: str | None = None) -> "xr.Dataset":
    """Open one of the package's files lazily. Close it, or use it in a `with` block."""
    import xarray as xr

    with reading(_existing(path), remedy=_REMAKE):
        dataset = xr.open_dataset(
            Path(path),
            group=group,
            engine="netcdf4",
            auto_complex=True,
            decode_times=False,
            decode_timedelta=False,
        )
    try:
        _check_version(path, dataset.attrs)
    except InputError:
        dataset.close()
        raise
    return dataset


def open_plainly(path: str | Path) -> netCDF4.Dataset:
    """One of the package's files without xarray, whose import takes longer than some jobs."""
    with reading(_existing(path), remedy=_REMAKE):
        return netCDF4.Dataset(path)


def open_cube(path: str | Path, variable: str) -> StoredArray:
    """A variable as a lazy cube of plain arrays. It holds no file open, and reads straight from the bytes.

    The file may only refer to blocks of time beside it, as `CubeWriter` writes.
    """
    from millispeckle.files.formats.hdf5_links import open_file

    path = _existing(path)
    with reading(path, remedy=_REMAKE), open_file(path) as root:
        _check_version(path, root.attrs)
        if variable in root and (offset := root[variable].id.get_offset()) is not None:
            item = root[variable]
            return StoredArray(path, variable, item.shape, RawArray(path, offset, item.shape, item.dtype))
        blocks = None if variable in root else root.attrs.get("blocks")
    if blocks is not None:
        return _from_blocks(path, json.loads(blocks), variable)
    return open_array(path, variable, key="")


def _from_blocks(path: Path, lengths: Mapping[str, int], variable: str) -> StoredArray:
    names = [name for name, length in lengths.items() if length]

    @cache
    def block(number: int) -> StoredArray:
        file = path.with_name(names[number])
        if not file.is_file() or len(cube := open_cube(file, variable)) != lengths[file.name]:
            raise InputError(f"{path} has lost its block {file.name}; delete the folder, and run again")
        return cube

    return end_to_end(path, block(0), [lengths[name] for name in names], block)


class CubeWriter:
    """Streams frames into one uncompressed variable. The file appears only once the `with` block succeeds.

    `shape[0]` may be None where the number of frames is not known beforehand, at some cost in reading
    speed. `attrs` may be added to until the block ends. Where files in the same folder hold the variable
    already, in `blocks` of time, this one only refers to them, and nothing is appended.
    """

    _file: Any

    def __init__(
        self,
        path: str | Path,
        variable: str,
        dims: Sequence[str],
        shape: Sequence[int | None],
        dtype: DTypeLike = np.float32,
        *,
        units: str,
        long_name: str,
        attrs: Mapping[str, Any] | None = None,
        blocks: Sequence[str | Path] = (),
    ) -> None:
        self._blocks = {Path(block).name: len(open_cube(block, variable)) for block in blocks}
        self.path, self.written = Path(path), sum(self._blocks.values())
        self.attrs = {**(attrs or {}), "blocks": self._blocks or None}
        self._name, self._dims, self._shape, self._dtype = (
            variable,
            tuple(dims),
            tuple(shape),
            np.dtype(dtype),
        )
        self._labels = {"units": units, "long_name": long_name}

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            temporary = stack.enter_context(atomic_path(self.path))
            self._file = stack.enter_context(netCDF4.Dataset(temporary, "w", auto_complex=True))
            self._file.set_fill_off()
            for dim, length in zip(self._dims, self._shape, strict=True):
                self._file.createDimension(dim, length)
            if not self._blocks:
                self._create()
            stack.push(self._finish)
            self._stack = stack.pop_all()
        return self

    def _create(self) -> None:
        layout: dict[str, Any] = {"contiguous": True}
        if not self._shape[0]:
            frame = [length or 1 for length in self._shape[1:]]
            frames = _CHUNK_BYTES // (int(np.prod(frame)) * self._dtype.itemsize)
            layout = {"chunksizes": (max(frames, 1), *frame)}
        self._cube = self._file.createVariable(self._name, self._dtype, self._dims, **layout)
        self._cube.setncatts(self._labels)
        self._cube.set_auto_maskandscale(False)

    def append(self, block: Array) -> None:
        """Write the next frames."""
        self._cube[self.written : self.written + len(block)] = np.asarray(block, self._dtype)
        self.written += len(block)

    def add(self, name: str, dims: Sequence[str], values: Any, *, units: str, long_name: str) -> None:
        """Write a small numeric or boolean variable beside the cube."""
        values, labels = np.asarray(values), {"units": units, "long_name": long_name}
        if values.dtype == bool:
            values, labels = values.astype(np.int8), {**labels, "dtype": "bool"}  # as xarray writes them
        for dim, length in zip(dims, values.shape, strict=True):
            if dim not in self._file.dimensions:
                self._file.createDimension(dim, length)
        item = self._file.createVariable(name, values.dtype, tuple(dims))
        item.setncatts(labels)
        item[...] = values

    def _finish(self, failure: Any, *_: Any) -> None:
        if failure is None:
            if self._shape[0] not in (None, self.written):
                raise RuntimeError(f"{self.path}: {self.written} of {self._shape[0]} frames were written")
            self._file.setncatts(_attributes(self.attrs))

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)
