"""One look for every figure."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from millispeckle.arrays import Array
from millispeckle.config.figures import Figures

COLUMN, PAGE = 85 / 25.4, 7.0
"""Widths in inches: 85 mm and 178 mm."""
LOOK: ContextVar[Figures] = ContextVar("look")
"""The config's settings, within `journal`."""

# Okabe and Ito's colours for colour-blind readers. Each series also has its own marker or dash.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
GREY, BAND = "#707070", "#E4E4E4"
_COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "black", GREY)
_MARKERS = "osD^vP<X>"
_ESTIMATORS = ("exact", "linear", "reduced", "quadratic", "naive")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

_SETTINGS = {
    "font.family": "DejaVu Sans",  # it comes with matplotlib, so every machine has it
    "font.size": 7.5,
    "axes.titlesize": 7.5,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.prop_cycle": f"cycler(color={list(_COLOURS)})",
    "pdf.fonttype": 42,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.minor.width": 0.4,
    "ytick.minor.width": 0.4,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.7,
    "legend.frameon": False,
    "legend.handlelength": 1.8,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "legend.borderaxespad": 0.3,
}
# No style may run the user's names as TeX, change a figure's width, or put chance into its bytes.
_FIXED: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "savefig.bbox": None,
    "svg.hashsalt": "millispeckle",
}


@contextmanager
def journal(look: Figures | None = None) -> Iterator[None]:
    """Our settings under the config's style, and none from the user's matplotlibrc."""
    token = LOOK.set(look := look or Figures())
    try:
        with matplotlib.style.context(["default", _SETTINGS, *filter(None, [look.style])]):
            fonts = [*matplotlib.rcParams["font.family"], _SETTINGS["font.family"]]  # it has λ and σ
            with matplotlib.rc_context({"font.family": list(dict.fromkeys(fonts)), **_FIXED}):
                yield
    finally:
        LOOK.reset(token)


def sheet(width: float, height: float, **keys: Any) -> Figure:
    """A figure whose size is given for a `COLUMN`, at the config's own width."""
    scale = LOOK.get(Figures()).column_width_mm / 25.4 / COLUMN
    return Figure(figsize=(scale * width, scale * height), **keys)


def canvas(width: float, height: float, rows: int = 1, columns: int = 1, **grid: Any) -> tuple[Figure, Array]:
    """A figure, and its axes as (row, column)."""
    figure = sheet(width, height, layout=grid.pop("layout", "constrained"))
    return figure, figure.subplots(rows, columns, squeeze=False, **grid)


def series(number: int) -> dict[str, Any]:
    """The colour and the marker of one of several series."""
    colours = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", _COLOURS)
    return {"color": colours[number % len(colours)], "marker": _MARKERS[number % len(_MARKERS)]}


def of_estimator(name: str) -> dict[str, Any]:
    """An estimator looks the same in every figure."""
    return series(_ESTIMATORS.index(name))


def legend(figure: Figure) -> None:
    """One legend above the panels, where it hides no data, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries = entries | {label: handle for handle, label in zip(handles, labels, strict=True)} | entries
    if entries:
        # A letter is about 0.06 inch wide, and a handle with its gaps 0.36.
        widths, room = [0.06 * len(label) + 0.36 for label in entries], figure.get_figwidth()
        columns = len(widths) if sum(widths) <= room else max(1, int(room / max(widths)))
        figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=columns)


def say(axes: Axes, text: str) -> None:
    """Fill a panel that has nothing to show with the reason."""
    axes.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def stamp(figure: Figure, text: str) -> None:
    """Write across the whole figure, where cropping cannot take it off."""
    box = {"facecolor": "white", "edgecolor": VERMILION, "alpha": 0.85}
    size = 2.4 * figure.get_figwidth() + 3
    figure.text(0.5, 0.5, text, ha="center", va="center", color=VERMILION, size=size, weight="bold", bbox=box)


class Numbers(ticker.Formatter):
    """Tick labels in plain digits, or all with powers of ten where one would be long."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if all(x == 0 or 0.99e-3 < abs(x) < 1e5 for x in values if low <= x <= high):
            return [f"{x:g}".replace("-", "−") for x in values]
        return [_with_power(x) if x else "0" for x in values]


def _with_power(value: float) -> str:
    mantissa, exponent = f"{value:.2e}".split("e")
    factor = f"{float(mantissa):g}".replace("-", "−")
    prefix = factor.removesuffix("1") if abs(float(mantissa)) == 1 else f"{factor}×"
    return f"{prefix}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


class _LogTicks(ticker.Locator):
    """A handful of labelled ticks, whatever the range."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        for steps in ((1.0,), (1.0, 3.0), (1.0, 2.0, 5.0), (1.0, 1.5, 2.0, 3.0, 5.0, 7.0)):
            ticks = ticker.LogLocator(subs=steps, numticks=7).tick_values(low, high)
            if sum(low <= tick <= high for tick in ticks) >= 4 or high > 1e4 * low:
                return list(ticks)
        return list(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))


def log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis in the text's own font."""
    axis.set_major_locator(_LogTicks())
    axis.set_major_formatter(Numbers())
    axis.set_minor_locator(ticker.NullLocator())


def log_scale(axes: Axes, which: str = "y") -> None:
    """Make the axes named in `which` logarithmic."""
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        log_ticks(getattr(axes, f"{name}axis"))


def signed_scale(axes: Axes, values: Array, least: float) -> None:
    """A y axis about zero, to ±`least` or more. Where values run far beyond, it is logarithmic past ±1."""
    reach = 1.15 * max(largest(values), least)
    if reach > 4 * max(least, 3):
        axes.set_yscale("symlog", linthresh=1, linscale=0.7)
        reach *= 1.5
        signed_ticks(axes.yaxis, 1, reach)
    axes.set_ylim(-reach, reach)


def signed_ticks(axis: Axis, linear: float, reach: float) -> None:
    """Label an axis that is linear within ±`linear` and logarithmic beyond: 0, and a few powers of ten."""
    first, last = np.ceil(np.log10(linear)), np.log10(reach)
    decades = 10.0 ** np.arange(first, last, 1 + (last - first) // 3)
    axis.set_ticks([*-decades[::-1], 0, *decades])
    axis.set_major_formatter(Numbers())
    axis.set_minor_locator(ticker.NullLocator())


def largest(values: Any) -> float:
    """The largest finite magnitude, or 0."""
    values = np.asarray(values, float)
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def name_ticks(axes: Axes, names: Sequence[str], most: int, meaning: str) -> None:
    """Label positions 0, 1, ... by name, or by number where there are more than `most`."""
    axes.set_xlim(-0.6 - 0.005 * len(names), 1.005 * len(names) - 0.4)
    if len(names) > most:
        axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
        axes.set_xlabel(f"{meaning} number")
        return
    slanted = sum(map(len, names)) > 2 * most
    turn: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axes.set_xticks(range(len(names)), [name.replace("-", "−") for name in names], **turn)
    axes.set_xlabel(meaning)


def offsets(count: int) -> Array:
    """Shifts that set `count` series side by side at each whole position."""
    return (np.arange(count) - (count - 1) / 2) * min(0.22, 0.7 / count)


def points(axes: Axes, x: Array, y: Array, error: Any, **look: Any) -> None:
    """Markers with error bars, which shrink where there are many."""
    size = 3.6 if len(x) <= 40 else 2.2 if len(x) <= 150 else 1.4
    usual: dict[str, Any] = {"linestyle": "none", "markersize": size, "markeredgewidth": 0}
    axes.errorbar(x, y, error, elinewidth=size / 4.5, rasterized=len(x) > 2000, **usual | look)
