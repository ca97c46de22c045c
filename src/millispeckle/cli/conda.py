"""The environment that Snakemake builds for the jobs under `--sdm conda`."""

import platform
import shlex
from pathlib import Path
from typing import Any

from millispeckle.files.atomic import atomic_path
from millispeckle.pipeline.digests import PACKAGE, digest
from millispeckle.pipeline.paths import STATE_FOLDER

_LINK = """#!/bin/sh
ln -s {package} "$(python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/millispeckle"
"""


def environment_file(workflow: Any) -> str:
    """Conda knows nothing of this package, so a post-deploy script links it into the environment.

    Jobs then run the very code that planned them, even after an edit or an upgrade.
    """
    locked = (platform.system(), platform.machine()) == ("Linux", "x86_64")
    source = Path(
        str(workflow.current_basedir), "envs", "linux-64.lock.yaml" if locked else "environment.yaml"
    )
    if not any(method.name == "CONDA" for method in workflow.deployment_settings.deployment_method):
        return str(source)
    texts = {
        ".yaml": source.read_text("utf-8"),
        ".post-deploy.sh": _LINK.format(package=shlex.quote(str(PACKAGE))),
    }
    stem = STATE_FOLDER.absolute() / f"conda-{digest(texts)}"
    for suffix, text in texts.items():
        with atomic_path(f"{stem}{suffix}") as path:
            path.write_text(text, encoding="utf-8")
    return f"{stem}.yaml"
