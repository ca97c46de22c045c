"""Keep two runs out of one results folder, and let the same command finish a run that was killed.

Snakemake's own locks reach only as far as the working directory. After a kill it would refuse to run until
`--unlock`, which also removes the locks of runs that are alive.
"""

import contextlib
from collections.abc import Collection
from pathlib import Path
from typing import IO

from millispeckle.config.workflow import SETTINGS_FOLDER, WORK_FOLDER
from millispeckle.pipeline.digests import digest
from millispeckle.pipeline.paths import STATE_FOLDER


def announce(results: str) -> tuple[IO[str], bool]:
    """A file to hold open during the run, and whether no other run on these results holds it.

    The system lets go of it however the process ends.
    """
    STATE_FOLDER.mkdir(parents=True, exist_ok=True)
    held, alone = (STATE_FOLDER / f"{digest(results)}.lock").open("w"), False
    with contextlib.suppress(ImportError, OSError):  # without flock, another run may always be alive
        import fcntl

        with contextlib.suppress(BlockingIOError):
            fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
            alone = True
        fcntl.flock(held, fcntl.LOCK_SH)
    return held, alone


def claim(results: str, held: contextlib.ExitStack) -> bool:
    """Whether no run from another working directory has these results. Ours has them until `held` closes."""
    ours = Path(results, SETTINGS_FOLDER, f"run-{digest(str(Path.cwd()))}.lock")
    try:
        import fcntl

        fcntl.flock(held.enter_context(ours.open("a+")), fcntl.LOCK_SH)
        for theirs in set(ours.parent.glob("run-*.lock")) - {ours}:
            with theirs.open("a+") as stream:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:  # without flock there is no telling
        return not isinstance(error, BlockingIOError)
    return True


def clear_dead_locks(results: str, outputs: Collection[str]) -> None:
    """Remove Snakemake's locks of a run of these rules on these `results`, once none is alive.

    Only such a run reads our settings files. No other run can have locked for writing what it locked
    for reading. `outputs` are the results' own files.
    """
    settings, work = Path(results, SETTINGS_FOLDER), Path(results, WORK_FOLDER)
    dead = {
        lock: paths
        for lock, paths in _locks("input").items()
        if any(path.is_relative_to(settings) for path in paths)
    }
    if not dead:
        return
    read, ours = set().union(*dead.values()), {Path(results, output) for output in outputs}
    for lock, paths in _locks("output").items():
        if paths & read or (paths and all(path in ours or path.is_relative_to(work) for path in paths)):
            lock.unlink(missing_ok=True)
    for lock in dead:
        lock.unlink(missing_ok=True)


def _locks(kind: str) -> dict[Path, set[Path]]:
    locks = {}
    for lock in STATE_FOLDER.parent.glob(f"locks/*.{kind}.lock"):
        with contextlib.suppress(FileNotFoundError):  # its run has just ended
            locks[lock] = set(map(Path, lock.read_text("utf-8", "replace").splitlines()))
    return locks
