"""The report."""

from collections.abc import Sequence
from pathlib import Path

from millispeckle.config.experiment import Experiment
from millispeckle.pipeline.task import Task
from millispeckle.report.page import write_report


def report(task: Task, results: Sequence[str], page: str) -> None:
    """Write `page`, from the `results` that lie beside it."""
    experiments = {name: Experiment.from_dict(keys) for name, keys in task.settings["experiments"].items()}
    write_report(
        experiments, Path(page).parent, Path(page), task.settings["suffixes"][0], task.settings["combine"]
    )
