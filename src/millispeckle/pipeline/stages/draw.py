"""Figures."""

from collections.abc import Sequence
from pathlib import Path

from millispeckle import progress
from millispeckle.figures import catalogue
from millispeckle.pipeline.task import Task


def draw(task: Task, pdf: Sequence[str], png: Sequence[str], results: Sequence[str] = ()) -> None:
    """Write `pdf` and `png`. Each figure's description names the `results` that it reads."""
    for figure in task.settings["figures"]:
        progress.begin(figure["stem"])
        catalogue.draw(catalogue.FigureSpec(**figure), Path(pdf[0]).parents[1])
