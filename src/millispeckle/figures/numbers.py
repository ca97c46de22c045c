"""The numbers that a figure shows, read off the figure itself, so that the two cannot differ."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

from millispeckle.arrays import Array
from millispeckle.figures.units import factor_of
from millispeckle.statistics.table import as_text

COLUMNS = ("panel", "title", "series", "x_label", "y_label", "x", "y", "y_low", "y_high", "value")


def write_numbers(figure: Figure, path: Path) -> None:
    """A row for each point of a series, and for each pixel of a map."""
    panels = [axes for axes in figure.axes if axes.axison and axes.get_label() != "<colorbar>"]
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(COLUMNS)
        for number, axes in enumerate(panels):
            title, along = axes.get_title() or axes.get_title("left"), (axes.xaxis, axes.yaxis)
            factors = np.array([factor_of(along[0]), *[factor_of(along[1])] * 3, 1])
            for name, *columns in _series(axes):
                words = [as_text(" ".join(text.split())) for text in (title, name, *map(_label, along))]
                for row in np.column_stack(np.broadcast_arrays(*columns)).astype(float) * factors:
                    writer.writerow(
                        [number, *words, *(f"{cell:.7g}" if cell == cell else "" for cell in row)]
                    )


def _label(axis: Axis) -> str:
    """Panels that share an axis may have one label for all."""
    name, axes = axis.axis_name, axis.axes  # type: ignore[attr-defined]
    shared = getattr(axes, f"get_shared_{name}_axes")().get_siblings(axes)
    labels = sorted(getattr(one, f"get_{name}label")() for one in shared)
    return axis.get_label_text() or labels[-1] or getattr(axes.figure, f"get_sup{name}label")()


def _series(axes: Axes) -> Iterator[tuple[Any, ...]]:
    """A name; then x, y, the ends of a bar or a band, and a map's value. Guide lines are left out."""
    barred: set[Any] = set()
    for container in (one for one in axes.containers if isinstance(one, ErrorbarContainer)):
        line, _, bars = container.lines
        barred |= {line, *bars}
        ends = [
            segment[:, 1] if len(segment) else [np.nan] * 2 for one in bars for segment in one.get_segments()
        ]
        low, high = np.array(ends).T if ends else (np.nan, np.nan)
        yield _name(container), *np.transpose(line.get_xydata()), low, high, np.nan
    for item in axes.get_children():
        if item in barred or not (item in axes.images or item.get_transform() == axes.transData):
            continue
        if item in axes.lines:
            yield _name(item), *np.transpose(item.get_xydata()), np.nan, np.nan, np.nan  # type: ignore[attr-defined]
        elif isinstance(item, StepPatch):
            counts, edges, _ = item.get_data()
            yield _name(item), (edges[1:] + edges[:-1]) / 2, counts, np.nan, np.nan, np.nan
        elif isinstance(item, LineCollection):
            middles = [segment.mean(axis=0) for segment in item.get_segments() if len(segment)]
            yield _name(item), *np.reshape(middles, (-1, 2)).T, np.nan, np.nan, np.nan
        elif isinstance(item, PolyCollection) and item.get_paths():
            x, y = np.concatenate([np.asarray(path.vertices) for path in item.get_paths()]).T
            ends = [[y[x == place].min(), y[x == place].max()] for place in np.unique(x)]
            yield _name(item), np.unique(x), np.nan, *np.array(ends).T, np.nan
    for image in axes.images:
        values: Array = np.ma.filled(np.ma.asarray(image.get_array(), float), np.nan)
        left, right, bottom, top = image.get_extent()
        x = np.linspace(left, right, 2 * values.shape[1] + 1)[1::2]
        y = np.linspace(bottom, top, 2 * values.shape[0] + 1)[1::2]
        name = image.colorbar.ax.get_xlabel() + image.colorbar.ax.get_ylabel() if image.colorbar else ""
        yield name, *(one.ravel() for one in np.meshgrid(x, y)), np.nan, np.nan, values.ravel()


def _name(item: Any) -> str:
    return "" if str(item.get_label()).startswith("_") else str(item.get_label() or "")
