"""Checksums of input files."""

import hashlib
from pathlib import Path

from millispeckle.files.linking import files_behind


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
