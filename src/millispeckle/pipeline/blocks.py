"""Cut the reading of a long sequence into blocks of time, around those that are already finished."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from millispeckle.errors import InputError
from millispeckle.pipeline.batches import finished_batches, plan_batches

_UNSEEKABLE = ("text", "matlab", "npz")


def plan_blocks(output: Path, frames: int, most: int, files: Sequence[str]) -> list[range]:
    """The blocks beside `output`, of at most `most` frames; none where one job reads all `files`.

    What an earlier run left stays as it was cut, so another size of block reads nothing again.
    """
    if output.exists() and _has_lost_blocks(output):
        output.unlink(missing_ok=True)  # or Snakemake would see no need to make them again
    finished = finished_batches(output.parent)
    if not finished and (frames <= most or output.exists() or _is_read_from_start(files)):
        return []
    size = -(-frames // -(-frames // most))
    return [range(first, stop) for first, stop, _ in plan_batches(frames, size, ("",), finished)]


def _has_lost_blocks(output: Path) -> bool:
    import netCDF4

    with suppress(OSError), netCDF4.Dataset(output) as file:
        return not all(output.with_name(name).exists() for name in json.loads(getattr(file, "blocks", "{}")))
    return False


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
