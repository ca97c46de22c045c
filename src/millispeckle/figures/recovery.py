"""What comes back: of injected companions, and of one source in each of several sequences."""

import numpy as np
from matplotlib.figure import Figure

from millispeckle.figures import style, units
from millispeckle.figures.subject import Subject

_MOST_CANDIDATES = 4


def completeness(subject: Subject) -> Figure:
    data, scan, scale = subject.files["completeness"], subject.files["scan"], units.per_lambda_over_d(subject)
    figure, ((curve, kept),) = style.canvas(style.PAGE, 2.8, 1, 2, sharex=True)
    x, limit = scale * data["separation"].values, units.brightness(scan["contrast_5sigma"].values)
    curve.plot(scale * scan["separation"].values, limit, "k--", label="5σ limit")
    curve.plot(x, units.brightness(data["contrast_95"].values), label="95% are found", **style.series(0))
    radius, contrast = (
        scale * np.hypot(data["x"].values, data["y"].values),
        units.brightness(data["injected_contrast"].values),
    )
    for found, label, look in (
        (True, "found", {"color": style.GREEN, "marker": "+"}),
        (False, "missed", {"color": style.VERMILION, "marker": "x"}),
    ):
        chosen = data["found"].values == found
        curve.plot(radius[chosen], contrast[chosen], linestyle="none", label=label, zorder=1, **look)
    units.brightness_axis(curve)
    kept.axhline(1, color="black", linewidth=0.6)
    style.points(kept, x, data["throughput"].values, data["throughput_sigma"].values, **style.series(0))
    kept.set(ylabel="Throughput", ylim=(min(0.7, kept.get_ylim()[0]), max(1.3, kept.get_ylim()[1])))
    for axes in (curve, kept):
        axes.set_xlabel(f"Separation ({units.angle_unit()})")
    style.legend(figure)
    return figure


def sequences(subject: Subject) -> Figure:
    data = subject.files["scan"]
    names, count = (
        [str(name) for name in data["sequence"].values],
        min(data.sizes["candidate"], _MOST_CANDIDATES),
    )
    width = style.COLUMN if len(names) <= 8 else style.PAGE
    figure, grid = style.canvas(width, 0.9 + 1.6 * max(count, 1), max(count, 1), sharex=True)
    if not count:
        style.say(grid[0, 0], "There is no candidate")
        return figure
    for number, axes in enumerate(grid[:, 0]):
        one = data.isel(candidate=number)
        mean, error = float(one["candidate_contrast"]), float(one["candidate_contrast_sigma"])
        ends = [-1, len(names)]
        axes.fill_between(ends, mean - error, mean + error, color=style.BAND, linewidth=0)
        axes.plot(ends, [mean] * 2, color="black", linewidth=0.7, label="all together")
        axes.axhline(0, color=style.GREY, linewidth=0.5)
        values, sigma = one["sequence_contrast"].values, one["sequence_contrast_sigma"].values
        style.points(axes, np.arange(len(names)), values, sigma, label="each sequence", **style.series(0))
        axes.set(ylabel="Contrast", title=f"Candidate {number}")
        axes.yaxis.set_major_formatter(style.Numbers())
    style.name_ticks(grid[-1, 0], names, 12 if width == style.COLUMN else 30, "Sequence")
    style.legend(figure)
    return figure
