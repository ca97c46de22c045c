"""Cut realizations into batches and sequences into blocks, around those that are already finished."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from millispeckle.errors import InputError

_UNSEEKABLE = ("text", "matlab", "npz")


class Batch(NamedTuple):
    """The realizations from `first` up to `stop`, by some estimators."""

    first: int
    stop: int
    estimators: tuple[str, ...]


def finished_batches(folder: Path, since: float = 0) -> list[Batch]:
    """Read the names of the files written in `folder` since then: `linear+reduced/0-40.nc` or `0-40.nc`."""
    batches = []
    for path in folder.rglob("*-*.nc"):
        first, _, stop = path.stem.partition("-")
        if first.isdecimal() and stop.isdecimal() and path.stat().st_mtime >= since:
            estimators = "" if path.parent == folder else path.parent.name
            batches.append(Batch(int(first), int(stop), tuple(estimators.split("+"))))
    return sorted(batches)


def plan_batches(count: int, size: int, estimators: Sequence[str], finished: Iterable[Batch]) -> list[Batch]:
    """The finished batches that are of use, and new ones of at most `size` for all that they lack."""
    kept = [batch for batch in finished if batch.first < count and set(batch.estimators) & set(estimators)]
    done = {name: bytearray(count) for name in estimators}
    edges = {*range(0, count, size), count}
    for batch in kept:
        stop = min(batch.stop, count)
        edges |= {batch.first, stop}
        for name in done.keys() & set(batch.estimators):
            done[name][batch.first : stop] = b"\1" * (stop - batch.first)
    new: list[Batch] = []
    for first, stop in pairwise(sorted(edges)):
        missing = tuple(sorted(name for name in estimators if not done[name][first]))
        if new and first % size and new[-1][1:] == (first, missing):
            new[-1] = new[-1]._replace(stop=stop)
        elif missing:
            new.append(Batch(first, stop, missing))
    return sorted(kept + new)


def plan_blocks(output: Path, since: float, frames: int, most: int, files: Sequence[str]) -> list[Batch]:
    """The blocks beside `output`, of at most `most` frames; none where one job reads all `files`.

    What was read `since` the settings changed stays as it was cut, so another size reads nothing again.
    """
    finished = finished_batches(output.parent, since)
    is_whole = output.exists() and output.stat().st_mtime >= since
    if not finished and (frames <= most or is_whole or _is_read_from_start(files)):
        return []
    return plan_batches(frames, -(-frames // -(-frames // most)), ("",), finished)


def _is_read_from_start(files: Sequence[str]) -> bool:
    """Whether most of the input is one file that each block would have to unpack or parse again."""
    from millispeckle.files.formats import identify
    from millispeckle.files.raw import decompressor

    sizes = {Path(file): Path(file).stat().st_size for file in files}
    for path, size in sizes.items():
        if 2 * size > sum(sizes.values()):
            with suppress(InputError):
                return bool(decompressor(path)) or identify(path)[0] in _UNSEEKABLE
    return False
