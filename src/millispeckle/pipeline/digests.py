"""Digests of what a job depends on: settings, input files and the library's own code."""

import hashlib
import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parents[1]
_HASHED_BYTES = 2**20
_TIERS = {
    "reading": "*.py config files optics wavefronts frames pipeline/task.py",
    "simulating": "compiled instrument model simulation solver "
    "pipeline/recordings.py pipeline/frame_files.py",
    "fitting": "fit statistics/stacking.py pipeline/fit_files.py",
    "searching": "search adi alignment surveying pipeline/stages/alone.py pipeline/stages/split_fit.py",
    "comparing": "statistics observing pipeline/fit_reading.py",
    "presenting": "figures report",
}
"""The code that each kind of job runs, besides that of the kinds before it."""


def digest(*parts: Any) -> str:
    """A short digest of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:12]


def files_digest(paths: Sequence[str]) -> str:
    """Follows the contents of a few small files. Larger inputs go by size and time, unread."""
    stamps = [Path(path).stat() for path in paths]
    return digest(
        [
            (path, hashlib.sha256(Path(path).read_bytes()).hexdigest())
            if stamp.st_size * len(paths) <= _HASHED_BYTES
            else (path, stamp.st_size, stamp.st_mtime_ns)
            for path, stamp in zip(paths, stamps, strict=True)
        ]
    )


@cache
def code_digest(tier: str, module: str) -> str:
    """Follows the source that a module of `stages` can reach. Snakemake follows only a script's."""
    return digest([_checksum(path) for path in sources(tier, module)])


def sources(tier: str, module: str) -> list[Path]:
    """The files that `code_digest` reads."""
    names = " ".join(list(_TIERS.values())[: list(_TIERS).index(tier) + 1]).split()
    places = [place for name in (*names, f"pipeline/stages/{module}.py") for place in PACKAGE.glob(name)]
    files = {file for place in places for file in (place, *place.rglob("*"))}
    return sorted(file for file in files if file.suffix in (".py", ".html", ".css"))


@cache
def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
