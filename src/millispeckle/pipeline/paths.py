"""Keep the paths of a config away from Snakemake's patterns and from every shell.

Without this, a cluster's executor runs the command in `results: out$(command)` on the submitting host.
"""

import contextlib
from pathlib import Path

from millispeckle.pipeline.digests import digest

STATE_FOLDER = Path(".snakemake", "millispeckle")
"""What the workflow keeps in the working directory. It can be deleted between runs."""

# Executors put a job's paths in single quotes, and Slurm's wraps that command in double ones. These signs
# stay active in one or the other, or Snakemake reads them as {wildcards} and <variables>.
_ACTIVE = frozenset("$`\\\"'{}<>")


def is_inert(path: str) -> bool:
    """Whether Snakemake and the shells take it as it is written."""
    return path.isprintable() and not _ACTIVE & set(path) and path[:1] not in "- " and path[-1] != " "


def inert(path: str) -> str:
    """`path` itself where its name is inert, and otherwise a link to it whose name is."""
    if is_inert(path):
        return path
    target = Path(path).absolute()
    link = STATE_FOLDER / f"link-{digest(str(target))}"
    STATE_FOLDER.mkdir(parents=True, exist_ok=True)
    with contextlib.suppress(FileExistsError):
        link.symlink_to(target)
    return str(link)


def shortest(path: str | Path) -> str:
    """From the working directory, where it lies within."""
    path = Path(path)
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
