"""Free the disk of intermediate files that Snakemake no longer knows, and so would never remove."""

import re
from collections.abc import Collection
from pathlib import Path

from millispeckle.config.workflow import WORK_FOLDER
from millispeckle.pipeline.experiments import label
from millispeckle.pipeline.ownership import Folder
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
    "injections": "inject",
}


def remove_outdated(plan: Plan) -> None:
    """Those of this config's earlier settings. Another config may share the results folder."""
    work, sequences = Path(plan.results, WORK_FOLDER), plan.settings["ingest"]
    results = Folder(plan.results)
    for folder, stage in _STAGES.items():
        for owner in (
            sequences if stage == "ingest" else {*plan.experiments, *plan.shared.get(stage, {}).values()}
        ):
            since = plan.since(stage, owner)
            for path in (work / folder / owner).rglob("*.nc"):
                if path.is_file() and path.stat().st_mtime < since:
                    results.remove(path)
    labels = {*map(label, plan.experiments), *(sequence.rpartition("-")[0] for sequence in sequences)}
    for folder_path in work.glob("*/*-*"):
        named = re.fullmatch(r"(\w+)-[0-9a-f]{12}", folder_path.name)
        if named and named[1] in labels and named[0] not in {*sequences, *plan.experiments}:
            for path in (folder_path, *Path(plan.results, "logs").glob(f"*/{named[0]}*")):
                results.remove(path)
    results.forget_intermediates()


def remove_noisy_frames(plan: Plan, needed: Collection[str]) -> None:
    """The batches that a killed run left, unless they are `needed`."""
    for name in plan.experiments:
        for path in Path(plan.results, WORK_FOLDER, "noisy", name).glob("*/*"):
            if str(path) not in needed:
                Folder(plan.results).remove(path)
