"""Tell the workflow's files from the user's, which are never replaced or removed.

Each job leaves a fingerprint of every file that it wrote. These lie within the results and go by relative
paths and contents, so they hold for a copy too. A file without one is judged by its own marks.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from millispeckle.pipeline.folders import SETTINGS_FOLDER, WORK_FOLDER
from millispeckle.pipeline.marks import bears_our_marks

_RECORDS = Path(SETTINGS_FOLDER, "written")
_SUFFIX = ".sum"
_END_BYTES = 2**16
_MOST_NAMED = 5


class Folder:
    """A results folder. Files are given as the rules give them, and those outside it are not judged."""

    def __init__(self, root: str | Path) -> None:
        self.root = _absolute(root)

    def name(self, file: str | Path) -> Path | None:
        """A file's path from the folder, where it lies within."""
        path = _absolute(file)
        return path.relative_to(self.root) if path.is_relative_to(self.root) else None

    def is_foreign(self, file: str | Path) -> bool:
        """Whether something lies at this path that the workflow did not write, or that has changed since."""
        name, path = self.name(file), Path(file)
        if name is None or not os.path.lexists(path):
            return False
        try:
            if not path.is_file():
                return True
            if recorded := self._recorded(name):
                return recorded != _fingerprint(path, name)
            return not bears_our_marks(path, name, self._was_used)
        except OSError:
            return os.path.lexists(path)

    def in_the_way(self, files: Iterable[str | Path]) -> list[Path]:
        """The names of the user's files at these paths, or where their folders belong."""
        names = dict.fromkeys(filter(None, map(self.name, files)))
        folders = {self.root / folder for name in names for folder in name.parents[:-1]}
        blocked = [path for path in folders if os.path.lexists(path) and not path.is_dir()]
        found = [name for name in names if self.is_foreign(self.root / name)]
        return sorted([*found, *(path.relative_to(self.root) for path in blocked)])

    def remove(self, file: Path) -> None:
        """Remove a file, or the files of a folder, and leave any that are the user's."""
        if file.is_dir() and not file.is_symlink():
            for inner in list(file.iterdir()):
                self.remove(inner)
            with suppress(OSError):
                file.rmdir()
        elif not self.is_foreign(file):
            file.unlink(missing_ok=True)

    def record(self, files: Iterable[str | Path]) -> None:
        """Note that the workflow has written these."""
        for name in filter(None, map(self.name, files)):
            if (self.root / name).is_file():
                self._record(name).parent.mkdir(parents=True, exist_ok=True)
                self._record(name).write_text(_fingerprint(self.root / name, name), encoding="ascii")

    def forget(self, files: Iterable[str | Path]) -> None:
        """Before they are written anew. What a killed job leaves then has no record to contradict it."""
        for name in filter(None, map(self.name, files)):
            self._record(name).unlink(missing_ok=True)

    def forget_intermediates(self) -> None:
        """Those that are gone, whose records would pile up."""
        for record in list((self.root / _RECORDS / WORK_FOLDER).rglob(f"*{_SUFFIX}")):
            if not os.path.lexists(self.root / record.relative_to(self.root / _RECORDS).with_suffix("")):
                record.unlink(missing_ok=True)

    def _record(self, name: Path) -> Path:
        return self.root / _RECORDS / f"{name}{_SUFFIX}"

    def _recorded(self, name: Path) -> str | None:
        """None also for a record that a kill cut short."""
        with suppress(OSError):
            text = self._record(name).read_text("ascii", "replace")
            return text if re.fullmatch(r"\d+ [0-9a-f]{64}\n", text) else None
        return None

    def _was_used(self) -> bool:
        return any(any(self.root.glob(trace)) for trace in (WORK_FOLDER, "logs/draw", "*/summary.nc"))


def _absolute(path: str | Path) -> Path:
    """Links stay as they are, since part of the results may lie on another disk."""
    return Path(os.path.normpath(Path(path).absolute()))


def _fingerprint(path: Path, name: Path) -> str:
    """Size and checksum. Intermediate files can be huge, so only their two ends are read."""
    with path.open("rb") as stream:
        size = os.fstat(stream.fileno()).st_size
        if name.parts[0] == WORK_FOLDER and size > 2 * _END_BYTES:
            checksum = hashlib.sha256(stream.read(_END_BYTES))
            stream.seek(-_END_BYTES, os.SEEK_END)
            checksum.update(stream.read())
        else:
            checksum = hashlib.file_digest(stream, "sha256")
    return f"{size} {checksum.hexdigest()}\n"


def refusal(files: Sequence[str | Path]) -> str:
    """What to tell the user of files that are in the way."""
    named = ", ".join(map(str, files[:_MOST_NAMED]))
    named += f" and {len(files) - _MOST_NAMED:,} more" * (len(files) > _MOST_NAMED)
    them = "them" if len(files) > 1 else "it"
    return (
        f"results: will not replace or delete {named}: the workflow did not write {them}, "
        f"or someone has changed {them} since; move {them} away, or set `results` to another folder"
    )
