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
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any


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
            if other.name != Path(path).name:
                other.unlink(missing_ok=True)
