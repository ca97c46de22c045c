"""From a file, a folder or a glob to a list of files."""

import difflib
import glob
import re
import unicodedata
from collections.abc import Mapping
from contextvars import ContextVar
from pathlib import Path
from types import MappingProxyType

from millispeckle.errors import InputError
from millispeckle.files.raw import plain_name

# A folder is read for the first group that it has any of. The later ones are often previews or notes.
_FAMILIES = (
    {
        "fits": ("fits", "fit", "fts", "fz"),
        "nc": ("nc", "nc4", "cdf"),
        "h5": ("h5", "hdf5", "hdf", "he5"),
        "npy": ("npy",),
        "npz": ("npz",),
        "mat": ("mat",),
    },
    {"xrif": ("xrif",), "sav": ("sav",), "asdf": ("asdf",), "tif": ("tif", "tiff")},
    {"dat": ("dat",), "raw": ("raw",), "bin": ("bin",), "csv": ("csv", "tsv", "ecsv")},
    {"txt": ("txt",)},
)


listings: ContextVar[Mapping[str, list[Path]]] = ContextVar("listings", default=MappingProxyType({}))
"""What `expand` gives for some paths, while their folders are still being written."""


def expand(path: str | Path, key: str = "") -> list[Path]:
    """The files that `path` names, in natural order (2 before 10), without their compressed copies.

    A name that exists is never a pattern.
    """
    if listed := listings.get().get(str(path)):
        return listed
    prefix = f"{key}: " if key else ""
    try:
        path = _as_spelt_on_disk(Path(path).expanduser())
        if path.is_dir():
            return _once_each(_folder(path, prefix))
        if path.is_file():
            return [path]
        if path.exists():
            raise InputError(f"{prefix}{path} is not a regular file; save the data to a file")
        if not re.search(r"[*?\[]", str(path)):
            raise InputError(f"{prefix}{path} does not exist; {_nearest(path)}")
        # The folders that exist are literal, so that `run [2]/*.fits` works.
        root = next(parent for parent in path.parents if parent.is_dir())
        names = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
        files = [root / name for name in sorted(names, key=_natural) if (root / name).is_file()]
    except OSError as error:
        raise InputError(f"{prefix}{path} cannot be read ({error.strerror}); check the path") from None
    if not files:
        raise InputError(f"{prefix}no file matches {path}; {_nearest(path)}")
    return _once_each(files)


def _as_spelt_on_disk(path: Path) -> Path:
    """macOS and Linux store the same accented letter in different forms."""
    forms = [
        path,
        Path(unicodedata.normalize("NFC", str(path))),
        Path(unicodedata.normalize("NFD", str(path))),
    ]
    return next((form for form in forms if form.exists()), path)


def _natural(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def stem(path: Path) -> str:
    """The name that a file shares with its compressed copy and with its notes."""
    return re.sub(r"(\.fits?|\.fts)?\.fz$|\.[a-z]\w*$", "", plain_name(path), flags=re.IGNORECASE)


def _once_each(files: list[Path]) -> list[Path]:
    """Without compressed copies, and without the notes beside a FITS file: `a.txt`, or `a.fits.header`."""
    kept: dict[tuple[Path, str, str], Path] = {}
    for file in sorted(files, key=lambda file: (len(file.suffixes), file.suffix == ".fz")):
        suffix = _suffix(file)
        kept.setdefault((file.parent, stem(file), "fits" if suffix in _FAMILIES[0]["fits"] else suffix), file)
    wanted = {
        file
        for (folder, name, suffix), file in kept.items()
        if not (suffix == "txt" and (folder, name, "fits") in kept)
        and not (_suffix(Path(name)) in _FAMILIES[0]["fits"] and (folder, stem(Path(name)), "fits") in kept)
    }
    return [file for file in files if file in wanted]


def _suffix(path: Path) -> str:
    return plain_name(path).lower().rpartition(".")[2]


def _folder(folder: Path, prefix: str) -> list[Path]:
    files = [file for file in folder.iterdir() if not file.name.startswith(".") and file.is_file()]
    for group in _FAMILIES:
        families = {suffix: family for family, suffixes in group.items() for suffix in suffixes}
        if found := {file: families[_suffix(file)] for file in files if _suffix(file) in families}:
            break
    else:
        if {".zarray", ".zgroup", "zarr.json"} & {file.name for file in folder.iterdir()}:
            raise InputError(
                f"{prefix}{folder} is a Zarr store, a format that is not read; save it as NetCDF"
            )
        others = ", ".join(sorted({file.suffix for file in files if file.suffix})[:5])
        inner = sorted(item for item in folder.iterdir() if item.is_dir() and not item.name.startswith("."))
        raise InputError(
            f"{prefix}the folder {folder} holds no FITS, NetCDF, HDF5 or other file in a format that is read"
            f"{f' (only {others})' if others else ''}; give the folder that does, or a glob"
            + (f", such as {inner[0]}" if inner else "")
        )
    if len(mixed := sorted(set(found.values()))) > 1:
        raise InputError(
            f"{prefix}the folder {folder} mixes formats ({', '.join(mixed)}); "
            f"choose one with a glob, such as {folder / ('*.' + mixed[0])}"
        )
    return sorted(found, key=lambda file: _natural(file.name))


def _nearest(path: Path) -> str:
    names = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
    nearest = difflib.get_close_matches(path.name, names[:2000], n=1, cutoff=0.75)
    return f"did you mean {nearest[0]}?" if nearest else "check the path"
