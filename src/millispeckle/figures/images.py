"""Maps of the pupil and of the sky, with their colour bars."""

from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from millispeckle.arrays import Array
from millispeckle.figures import style

_UNITS = {"lambda/D": "λ/D"}
_MOST_DECADES = 4
OUTLINED = [patheffects.withStroke(linewidth=1.8, foreground="black")]
"""For white marks that must show on any colour."""


def panels(count: int, most: int = 3, bars: bool = False) -> tuple[Figure, list[Axes]]:
    """Square panels in rows of at most `most`; with `bars`, there is room for a colour bar beside each."""
    columns = min(count, most)
    rows = -(-count // columns)
    side = min((style.PAGE - 0.5 - 0.55 * (columns if bars else 1)) / columns, 2.4)
    size = (style.COLUMN, 2.7) if count == 1 else (style.PAGE, rows * (side + 0.3) + 0.45)
    figure, grid = style.canvas(*size, rows, columns, sharex=True, sharey=True, layout="compressed")
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def signed(*values: Any, least: float = 0) -> dict[str, Any]:
    """Colours that are white at zero, and reach every one of `values`."""
    reach = max(*map(style.largest, values), least) or 1
    return {"cmap": "RdBu_r", "norm": Normalize(-reach, reach)}


def compressed(values: Any, linear: float) -> dict[str, Any]:
    """Colours that are white at zero and, where values run far past ±`linear`, logarithmic beyond it."""
    reach = style.largest(values)
    if not 0 < 10 * linear < reach:
        return signed(values)
    return {"cmap": "RdBu_r", "norm": SymLogNorm(linear, vmin=-reach, vmax=reach)}


def positive(*values: Any) -> dict[str, Any]:
    """Colours from zero up."""
    return {"cmap": "viridis", "norm": Normalize(0, max(map(style.largest, values)) or 1)}


def logarithmic(values: Array) -> dict[str, Any]:
    """Colours over a few decades. The darkest pixels, such as a coronagraph's null, do not set the range."""
    lit = values[np.isfinite(values) & (values > 0)]
    if not lit.size:
        return positive(values)
    low = np.clip(np.percentile(lit, 1), lit.max() / 10**_MOST_DECADES, lit.max() / 2)
    return {"cmap": "viridis", "norm": LogNorm(low, lit.max(), clip=True)}


def show(axes: Axes, image: xr.DataArray, colours: dict[str, Any], title: str = "") -> AxesImage:
    """Draw a (y, x) map on its coordinates, with y up. NaN is grey."""
    y, x = (image[dim] for dim in image.dims)
    drawn = axes.imshow(
        image.values,
        origin="lower",
        extent=(*edges(x.values), *edges(y.values)),
        interpolation="none",
        cmap=matplotlib.colormaps[colours["cmap"]].with_extremes(bad="#CCCCCC"),
        norm=colours["norm"],
    )
    unit = _UNITS.get(x.attrs["units"], x.attrs["units"])
    axes.set(xlabel=f"x ({unit})", title=title, autoscale_on=False)
    axes.tick_params(labelbottom=True)
    axes.locator_params(nbins=5, steps=[1, 2, 2.5, 5, 10])
    if (place := axes.get_subplotspec()) and place.is_first_col():
        axes.set_ylabel(f"y ({unit})")
    return drawn


def edges(axis: Array) -> tuple[float, float]:
    """The outer edges of evenly spaced pixels."""
    half = (axis[-1] - axis[0]) / (len(axis) - 1) / 2 if len(axis) > 1 else 0.5
    return axis[0] - half, axis[-1] + half


def colour_bar(image: AxesImage, beside: Sequence[Axes], label: str) -> None:
    """The scale of `image`, to the right of the panels that share it."""
    values, (low, high) = np.asarray(image.get_array()), image.get_clim()
    beyond = ("neither", "min", "max", "both")[(values < low).any() + 2 * (values > high).any()]
    bar = beside[0].figure.colorbar(
        image, ax=list(beside), label=label, extend=beyond, pad=0.03 / len(beside) ** 0.5
    )
    if isinstance(image.norm, LogNorm):
        style.log_ticks(bar.ax.yaxis)
    elif isinstance(image.norm, SymLogNorm):
        style.signed_ticks(bar.ax.yaxis, image.norm.linthresh, high)


def circle(axes: Axes, positions: Iterable[tuple[float, float]], size: float = 11, width: float = 0) -> None:
    """Ring each (x, y) without covering it. With a `width`, the ring is plain white, for a dark map."""
    x, y = np.reshape(list(positions), (-1, 2)).T
    edge: dict[str, Any] = {"markeredgewidth": width} if width else {"path_effects": OUTLINED}
    axes.plot(x, y, "o", markersize=size, fillstyle="none", color="white", **edge)
