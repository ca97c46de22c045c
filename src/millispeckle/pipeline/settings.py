"""A stage's settings as a file, which each of its jobs has among its inputs.

Snakemake reruns a job whose input is newer than its output. With this file it also sees what it would
miss, and so leave a wrong result in place (tests/workflow/test_reruns.py):

- a change of settings, where `.snakemake/` was deleted or lies in another folder;
- an edit to a library module that the job imports;
- a data file that was replaced by an older one, as `mv` and `rsync -t` do.

The file is named by a digest of its contents, so other settings make a new one. The jobs that use it
remove those of other settings, which are then new again if the user goes back to them.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from millispeckle.pipeline.folders import SETTINGS_FOLDER


def write_settings(path: Path, settings: Mapping[str, Any]) -> None:
    """The date is in the text, since Snakemake passes over a newer input whose contents it knows."""
    from millispeckle.files.atomic import atomic_path  # jobs that have nothing to do load no library

    dated = {"written": datetime.now(UTC).isoformat(), **settings}
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(dated, indent=1), encoding="utf-8")


def remove_others(path: Any) -> None:
    """Remove the same stage's files of other settings. A user's own rule may have no such input."""
    if path:
        for other in Path(path).parent.glob("[0-9a-f]*.json"):
            with suppress(FileNotFoundError):  # another job was quicker
                if other.name != Path(path).name and _is_settings(other):
                    other.unlink()


def results_folder(path: str) -> Path:
    """That in which a settings file lies."""
    return next(folder for folder in Path(path).parents if folder.name == SETTINGS_FOLDER).parent


def _is_settings(path: Path) -> bool:
    named = re.fullmatch("[0-9a-f]{12}", path.stem) and path.is_file()
    return bool(named and re.match(rb'{\s+"written": "', path.read_bytes()))
