"""Free the disk of intermediate files that Snakemake no longer knows, and so would never remove."""

import re
import shutil
from collections.abc import Collection
from pathlib import Path

from millispeckle.config.workflow import WORK_FOLDER
from millispeckle.pipeline.experiments import label
from millispeckle.pipeline.plan import Plan

_STAGES = {
    "wavefronts": "ingest",
    "observed": "calibrate",
    "expected": "synthesise",
    "factors": "theory",
    "bounds": "theory",
    "fits": "fit",
    "blocks": "fit",
    "scans": "scan",
}


def remove_outdated(plan: Plan) -> None:
    """Those of this config's earlier settings. Another config may share the results folder."""
    work, sequences = Path(plan.results, WORK_FOLDER), plan.settings["ingest"]
    for folder, stage in _STAGES.items():
        for owner in sequences if stage == "ingest" else plan.experiments:
            since = plan.since(stage, owner)
            for path in (work / folder / owner).rglob("*.nc"):
                if path.stat().st_mtime < since:
                    path.unlink()
    labels = {*map(label, plan.experiments), *(sequence.rpartition("-")[0] for sequence in sequences)}
    for folder_path in work.glob("*/*-*"):
        named = re.fullmatch(r"(\w+)-[0-9a-f]{12}", folder_path.name)
        if named and named[1] in labels and named[0] not in {*sequences, *plan.experiments}:
            for path in (folder_path, *Path(plan.results, "logs").glob(f"*/{named[0]}*")):
                shutil.rmtree(path) if path.is_dir() else path.unlink()


def remove_noisy_frames(plan: Plan, needed: Collection[str]) -> None:
    """The batches that a killed run left, unless they are `needed`."""
    for name in plan.experiments:
        for path in Path(plan.results, WORK_FOLDER, "noisy", name).glob("*/*"):
            if str(path) not in needed:
                path.unlink(missing_ok=True)
