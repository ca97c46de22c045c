"""The paper's figures of a simulation, before any noise."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from millispeckle.arrays import Array
from millispeckle.figures import images, style
from millispeckle.figures.subject import FLUX_UNIT, Subject, skewness

_EXCERPT = 200
_TIME = "Time (frames)"


def strehl(subject: Subject) -> Figure:
    data = subject.files["diagnostics"]
    figure, grid = style.canvas(style.PAGE, 2.5, 2, sharex=True)
    curves = (("eta_abs", "|η|", "black"), ("transmission", "Transmission", style.VERMILION))
    for axes, (name, label, colour) in zip(grid.flat, curves, strict=True):
        values = data[name].values
        axes.plot(data["time"].values, values, color=colour, linewidth=0.5, marker="." * (len(values) < 20))
        axes.axhline(values.mean(), color=style.GREY, linestyle="--", linewidth=0.7)
        axes.set(ylabel=label, ylim=(0, max(1, values.max())), xmargin=0)
        axes.set_title(f"mean {values.mean():.2f}", loc="right", pad=2)
    grid[-1, 0].set_xlabel(_TIME)
    return figure


def modulation(subject: Subject) -> Figure:
    data = subject.files["diagnostics"]
    figure, ((axes,),) = style.canvas(style.COLUMN, 2.3)
    curves = (
        ("star_at_source", "Star", style.BLUE, (0, (3, 1))),
        ("source_at_source", "Planet", "black", "-"),
    )
    for name, label, colour, dash in curves:
        values = data[name].values
        if values.mean() > 0:
            shown = values[:_EXCERPT] / values.mean()
            label += f", mean {values.mean():.3g} {FLUX_UNIT}"
            axes.plot(shown, color=colour, linestyle=dash, label=label, marker="." * (len(shown) < 20))
    axes.set(xlabel=_TIME, ylabel="Intensity / its mean", xmargin=0, ylim=(0, None))
    style.legend(figure)
    return figure


def histograms(subject: Subject) -> Figure:
    data = subject.files["diagnostics"]
    figure, ((planet,), (star,)) = style.canvas(style.COLUMN, 3.4, 2)
    _histogram(planet, data["source_at_source"].values, "Planet", style.GREY)
    values = data["star_at_source"].values
    width = _histogram(star, values, "Star", style.SKY)
    if width:
        level, mean = np.linspace(0, values.max(), 100), values.mean()
        star.plot(level, len(values) * width / mean * np.exp(-level / mean), "k--", label="Exponential")
        star.legend()
    return figure


def _histogram(axes: Axes, values: Array, title: str, colour: str) -> float:
    """Returns the width of a bin, or 0 where the light does not vary."""
    axes.set(xlabel=f"Intensity in the pixel ({FLUX_UNIT})", ylabel="Frames")
    if values.std() <= 1e-6 * values.mean():
        style.say(axes, f"{title}: constant at {values.mean():.3g}")
        return 0
    counts, edges = np.histogram(values, int(np.clip(np.sqrt(len(values)), 5, 40)), (0, values.max()))
    axes.stairs(counts, edges, fill=True, color=colour)
    axes.set(title=f"{title}, skewness {skewness(values):+.2f}".replace("-", "−"), xlim=(0, None))
    axes.locator_params(nbins=5)
    return edges[1] - edges[0]


def aberration(subject: Subject) -> Figure:
    phase = subject.files["diagnostics"]["aberration"]
    title, phase = f"{subject.rms(phase.values):.3g} rad rms", phase.where(subject.pupil > 0)
    figure, axes = images.panels(1)
    drawn = images.show(axes[0], phase, images.signed(phase), title)
    images.colour_bar(drawn, axes, "Phase (rad)")
    return figure


def aberration_spectrum(subject: Subject) -> Figure:
    spectrum = subject.files["diagnostics"]["aberration_spectrum"]
    return _sky(subject, spectrum, images.positive(spectrum), "Fourier magnitude (rad)")[0]


def mean_star(subject: Subject) -> Figure:
    star = subject.files["diagnostics"]["mean_star"]
    figure, axes = _sky(subject, star, images.logarithmic(star.values), f"Intensity ({FLUX_UNIT}/pixel)")
    (bottom, top), (left, right) = (
        images.edges(subject.files["diagnostics"][axis].values) for axis in ("camera_y", "camera_x")
    )
    if max(top, right, -bottom, -left) < axes.get_xlim()[1] - 1e-6:
        box = Rectangle(
            (left, bottom), right - left, top - bottom, fill=False, color="white", ls="--", lw=0.8
        )
        axes.add_patch(box)
    return figure


def _sky(
    subject: Subject, image: xr.DataArray, colours: dict[str, object], label: str
) -> tuple[Figure, Axes]:
    figure, axes = images.panels(1)
    images.colour_bar(images.show(axes[0], image, colours), axes, label)
    images.circle(axes[0], [(source.x, source.y) for source in subject.experiment.sources], size=14)
    return figure, axes[0]
