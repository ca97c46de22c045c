"""Figures."""

from collections.abc import Sequence
from pathlib import Path

from millispeckle import progress
from millispeckle.config.figures import Figures
from millispeckle.figures import catalogue
from millispeckle.pipeline.task import Task


def draw(task: Task, png: Sequence[str], others: Sequence[str], results: Sequence[str] = ()) -> None:
    """Write `png` and the `others`. Each figure's description names the `results` that it reads."""
    look = Figures.from_dict(task.settings["look"])
    for figure in task.settings["figures"]:
        progress.begin(figure["stem"])
        catalogue.draw(catalogue.FigureSpec(**figure), Path(png[0]).parents[1], look)
