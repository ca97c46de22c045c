"""Outputs that are either whole or absent."""

import os
import platform
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_IDLE_SECONDS = 3600


def _abandoned(entry: os.DirEntry[str], prefix: str, machine: str) -> bool:
    """Whether a temporary file's writer is gone. On another machine, only a long silence shows that."""
    owner, process, _ = entry.name.removeprefix(prefix).split("-", 2)
    if owner == machine:
        try:
            if psutil.Process(int(process)).status() == psutil.STATUS_ZOMBIE:  # killed, and not yet reaped
                return True
        except psutil.NoSuchProcess:
            return True
    return time.time() - entry.stat().st_mtime > _IDLE_SECONDS


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """A temporary path beside `path`, with the same suffix, that takes its place if the block succeeds."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".{path.name[:100]}.partial-"
    machine = f"{zlib.crc32(platform.node().encode()):08x}"
    # A killed job cannot tidy up, so the next attempt at the same output does.
    with os.scandir(path.parent) as entries:
        for entry in entries:
            with suppress(OSError, ValueError, psutil.Error):
                if entry.name.startswith(prefix) and _abandoned(entry, prefix, machine):
                    Path(entry.path).unlink()
    temporary = path.with_name(f"{prefix}{machine}-{os.getpid()}-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
