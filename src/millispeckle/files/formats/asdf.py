"""ASDF: the arrays anywhere in its tree, and HCIPy's fields and mode bases on their grids."""

import math
import re
import struct
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, reduce
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files.scopes import inherit
from millispeckle.files.stored import Fetch, StoredArray, index, library, truncated
from millispeckle.files.tables import from_storage, in_memory

_ELSEWHERE = re.compile(rb"(?:^|[{,])\s{0,80}(?:source|\$ref): *['\"]?([^\s'\",}]+\.asdf|\w+://[^\s'\",}]+)")
_BLOCK = struct.Struct(">4sHI4sQ")  # signature, size of the header, flags, compression, size of the data
_MOST_NODES = 100_000


@contextmanager
def _tree(path: Path) -> Iterator[Any]:
    asdf = library("asdf", f"{path} is an ASDF file")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of tags that other packages define
        # Given a name, the library would take it for a URL.
        with path.open("rb") as stream, asdf.open(stream, lazy_load=True, memmap=True) as file:
            yield file.tree


def arrays(path: Path) -> list[StoredArray]:
    _check_whole(path)
    found: list[StoredArray] = []
    notices: dict[str, Any] = {}
    with _tree(path) as tree:
        waiting: list[tuple[tuple[Any, ...], Any, Any]] = [
            ((key,), tree[key], None) for key in tree if key not in ("asdf_library", "history")
        ]
        for keys, node, parent in waiting:
            name = "/".join(map(str, keys))
            if len(waiting) > _MOST_NODES:
                raise InputError(f"{path} has over {_MOST_NODES:,} entries, which is the limit; stack them")
            if isinstance(node, Mapping):
                waiting += [
                    ((*keys, key), node[key], node) for key in node if (key, keys[-1]) != ("coords", "grid")
                ]
            elif hasattr(node, "unix"):  # astropy's Time
                found += in_memory(path, name, node.unix, attrs={"units": "s", "dated": True})
            elif hasattr(node, "shape") and hasattr(node, "dtype") and node.shape:
                found += _arrays(path, keys, node, parent or {})
            elif isinstance(node, list) and node and all(isinstance(item, int | float) for item in node):
                found += in_memory(path, name, np.array(node), auxiliary=True)
            elif isinstance(node, list):
                waiting += [((*keys, place), item, None) for place, item in enumerate(node)]
            else:
                notices[name] = node
    return inherit(found, notices)


def _check_whole(path: Path) -> None:
    """The library would fetch a block from anywhere that the file names, and finds a short one only late."""
    length = path.stat().st_size
    with path.open("rb") as stream:
        while (line := stream.readline()).rstrip() != b"...":
            if not line:
                raise truncated(path, length, length + 4)
            if link := _ELSEWHERE.search(line):
                raise InputError(
                    f"{path} links to {link[1].decode(errors='replace')}, which is not followed; "
                    "make it one file with `asdftool implode`"
                )
        while (head := stream.read(_BLOCK.size)).startswith(b"\xd3BLK") and len(head) == _BLOCK.size:
            _, header, _, _, allocated = _BLOCK.unpack(head)
            if (end := stream.tell() - _BLOCK.size + 6 + header + allocated) > length:
                raise truncated(path, length, end)
            stream.seek(end)


def _arrays(path: Path, keys: tuple[Any, ...], node: Any, parent: Mapping[str, Any]) -> Iterator[StoredArray]:
    shape, grid = tuple(node.shape), _grid(parent)
    modes = keys[-1] == "transformation_matrix"
    on_grid = bool(grid) and (modes or keys[-1] == "values") and shape[0 if modes else -1] == math.prod(grid)
    if on_grid:
        shape = (*(shape[1:] if modes else shape[:-1]), *grid)

    @cache
    def load() -> Array:
        with _tree(path) as tree:
            stored = reduce(getitem, keys, tree)
            values = np.asanyarray(getattr(stored, "value", stored)[...])
            values = values.copy()
        return (values.T if modes and on_grid else values).reshape(shape)

    attrs = {"units": str(node.unit)} if hasattr(node, "unit") else {}
    attrs |= {"timesys": parent["scale"]} if isinstance(parent.get("scale"), str) else {}
    dims = (*("frame", "channel")[: len(shape) - 2], "y", "x") if on_grid and len(shape) < 5 else None
    name = "/".join(map(str, keys))
    fetch: Fetch = lambda *span: load()[index(*span)].copy()  # noqa: E731
    more = {"attrs": attrs, "dims": dims, "auxiliary": "grid" in keys}
    yield from from_storage(path, name, shape, np.dtype(node.dtype), fetch, **more)


def _grid(parent: Mapping[str, Any]) -> tuple[int, ...]:
    """(y, x) of the regular grid that HCIPy stores beside flattened values."""
    grid = parent.get("grid")
    coords = grid.get("coords") if isinstance(grid, Mapping) else None
    dims = coords.get("dims", ()) if isinstance(coords, Mapping) else ()
    return tuple(map(int, dims))[::-1] if len(dims) == 2 else ()
