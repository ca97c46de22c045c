"""A figure's files, whose bytes depend on nothing but the data."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from millispeckle.config.figures import Figures
from millispeckle.figures import style
from millispeckle.figures.numbers import write_numbers
from millispeckle.files.atomic import atomic_path

DPI = 300
_LAYOUTS, _EDGE = 4, 0.01  # the most tries, and the inches that must stay blank
_METADATA: dict[str, dict[str, str | None]] = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None, "Creator": "millispeckle", "Format": None, "Type": None},
    "eps": {"Creator": "millispeckle", "Title": "figure"},
}


def save(figure: Figure, folder: Path, stem: str) -> None:
    """In each of the config's formats, with the numbers beside them."""
    _lay_out(figure)
    for suffix in style.LOOK.get(Figures()).suffixes:
        with atomic_path(folder / f"{stem}.{suffix}") as path:
            if suffix == "csv":
                write_numbers(figure, path)
            else:
                figure.savefig(path, dpi=DPI, metadata=_METADATA[suffix])


def _lay_out(figure: Figure) -> None:
    """Once for all files. Square panels beside wide numbers can overrun the page; they then get less."""
    figure.set_dpi(DPI)
    FigureCanvasAgg(figure)
    engine, size, spare = figure.get_layout_engine(), figure.get_size_inches(), np.zeros(2)
    if not isinstance(engine, ConstrainedLayoutEngine):
        return
    for _ in range(_LAYOUTS):
        engine.execute(figure)
        box = figure.get_tightbbox()
        over = np.maximum(-box.p0, box.p1 - size) + _EDGE
        if over.max() <= 0:
            break
        spare += np.where(over > 0, over + _EDGE, 0) / size
        engine.set(rect=(*spare, *(1 - 2 * spare)))
    figure.set_layout_engine(None)
