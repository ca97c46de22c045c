"""Keep the results folder's name away from Snakemake's patterns and from every shell.

It is the only path of a config that Snakemake handles: the user's input files travel in a job's parameters,
and names of experiments and wavefronts hold only harmless signs.
"""

import contextlib
from pathlib import Path

from millispeckle.pipeline.digests import digest
from millispeckle.pipeline.layout import STATE_FOLDER

# Executors put a job's paths in single quotes, and Slurm's wraps that command in double ones. These signs
# stay active in one or the other, or Snakemake reads them as {wildcards} and <variables>.
_ACTIVE = frozenset("$`\\\"'{}<>")


def safe_root(folder: str) -> str:
    """`folder` itself where its name is inert, and otherwise a link to it whose name is."""
    if folder.isprintable() and not _ACTIVE & set(folder) and not folder.startswith("-"):
        return folder
    target = Path(folder).absolute()
    link = STATE_FOLDER / f"results-{digest(str(target))}"
    target.mkdir(parents=True, exist_ok=True)
    STATE_FOLDER.mkdir(parents=True, exist_ok=True)
    with contextlib.suppress(FileExistsError):
        link.symlink_to(target, target_is_directory=True)
    return str(link)
