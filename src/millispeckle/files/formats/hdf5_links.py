"""Following HDF5's links: soft, hard and external ones, and the sources of virtual datasets."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from millispeckle.errors import InputError

_MOST_NAMES = 100_000
_DEEPEST = 8


@dataclass(frozen=True)
class Broken:
    """A link that leads nowhere."""

    target: str


def open_file(path: Path) -> h5py.File:
    """For reading, also on file systems that cannot lock."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # this process has it open already, and the settings must agree


def walk(root: h5py.File) -> Iterator[tuple[str, Any, bool]]:
    """Each name in a file, what it leads to, and whether another name for that came before."""
    seen, count = {root["/"].id}, 0
    waiting: deque[tuple[str, Any, str, tuple[Any, ...]]] = deque()
    late: deque[tuple[str, Any, str, tuple[Any, ...]]] = deque()  # an object's own name comes before links

    def enter(prefix: str, group: h5py.Group, above: tuple[Any, ...]) -> None:
        for key in group:
            # Not MATLAB's own bookkeeping, nor a name in a legacy code page, which h5py cannot look up.
            if isinstance(key, str) and not key.startswith("#"):
                hard = isinstance(group.get(key, getlink=True), h5py.HardLink)
                (waiting if hard else late).append((f"{prefix}{key}", group, key, (*above, group.id)))

    enter("", root["/"], ())
    while waiting or late:
        name, group, key, above = (waiting or late).popleft()
        if (count := count + 1) > _MOST_NAMES:
            raise InputError(
                f"{root.filename} has over {_MOST_NAMES:,} names, which is the limit; stack them"
            )
        link = group.get(key, getlink=True)
        try:
            item = group[key]
        except (KeyError, OSError, RuntimeError):
            if isinstance(link, h5py.HardLink):
                raise
            where = f" in {link.filename}" if isinstance(link, h5py.ExternalLink) else ""
            yield name, Broken(f"'{link.path}'{where}"), False
            continue
        if item.id not in above:  # else a loop
            yield name, item, item.id in seen
            seen.add(item.id)
            if isinstance(item, h5py.Group):
                enter(f"{name}/", item, above)


def sources(item: h5py.Dataset, depth: int = 0) -> Iterator[Path]:
    """The other files that hold a dataset's values. One that lacks them comes as `file/dataset`."""
    own = Path(item.file.filename)
    for name, _, _ in item.external or ():
        yield Path(name).absolute()  # the library looks for these from the working folder
    parts = item.virtual_sources() if item.is_virtual and depth < _DEEPEST else ()
    for name, dataset in dict.fromkeys((part.file_name, part.dset_name) for part in parts):
        if "%b" in name + dataset:  # a pattern, which takes as many files as there are
            yield from sorted(own.parent.glob(Path(name).name.replace("%b", "*")))
            continue
        places = [own] if name == "." else [own.parent / name, own.parent / Path(name).name, Path(name)]
        file = next((place for place in places if place.is_file()), places[0])
        yield file
        if file.is_file():
            with open_file(file) as root:
                inner = root.get(dataset)
                if isinstance(inner, h5py.Dataset):
                    yield from (Path(inner.file.filename), *sources(inner, depth + 1))
                else:
                    yield file / dataset.lstrip("/")
