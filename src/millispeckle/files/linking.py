"""All the files that reading a path touches, so that a change to any of them is noticed."""

import hashlib
from contextlib import suppress
from pathlib import Path

from millispeckle.errors import InputError
from millispeckle.files import formats
from millispeckle.files.observatories import timing_file
from millispeckle.files.paths import expand
from millispeckle.files.stored import reading


def files_behind(path: str | Path) -> list[Path]:
    """The files that `path` names, and then those that they link to or keep their times in."""
    files = expand(path)
    beside = list(filter(None, map(timing_file, files)))
    # Only a lone FITS file can be AO Telemetry, so a folder of them is left unopened.
    for file in files if len(files) == 1 or _is_hdf5(files[0]) else ():
        with suppress(InputError), reading(file):  # whoever reads it will say what is wrong
            beside += formats.linked(file)
    own = {file.resolve() for file in files} if beside else set()
    others = dict.fromkeys(file.resolve() for file in beside if file.is_file())
    return files + [file for file in others if file not in own]


def _is_hdf5(path: Path) -> bool:
    with suppress(InputError), reading(path):
        return formats.identify(path)[0] == "hdf5"
    return False


def sha256(path: str | Path) -> str:
    """The SHA-256 of a file. For several, as a folder or a file with links, that of their digests."""
    digests = [_digest(file) for file in files_behind(path)]
    return (
        digests[0]
        if Path(path).is_file() and len(digests) == 1
        else hashlib.sha256("\n".join(digests).encode()).hexdigest()
    )


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
