"""The search for sources: its maps and its contrast curve."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from millispeckle.figures import images, style
from millispeckle.figures.subject import Subject


def scan(subject: Subject) -> Figure:
    data = subject.files["scan"]
    threshold, sigma = float(data["threshold"]), data["flux_sigma"]
    noise = float(np.nan_to_num(sigma.median()))
    # On a linear scale, a bright source would leave the noise, and any faint source, no colour at all.
    unit = subject.experiment.flux_unit
    maps = (
        ("flux", f"Flux ({unit})", images.compressed(data["flux"], threshold * noise)),
        ("flux_sigma", f"σ of the flux ({unit})", images.logarithmic(sigma.values)),
        ("snr", f"Signal-to-noise, threshold {threshold:.1f}", images.compressed(data["snr"], threshold)),
    )
    figure, axes = images.panels(len(maps), bars=True)
    for panel, (name, title, colours) in zip(axes, maps, strict=True):
        images.colour_bar(images.show(panel, data[name], colours, title), [panel], "")
        _mark(panel, subject, data)
    return figure


def _mark(axes: Axes, subject: Subject, data: xr.Dataset) -> None:
    places = list(zip(data["candidate_x"].values, data["candidate_y"].values, strict=True))
    images.circle(axes, places, size=14)
    for number, place in enumerate(places):
        text = axes.annotate(str(number), place, (6, 6), textcoords="offset points", in_layout=False)
        text.set(color="white", path_effects=images.OUTLINED)
    for source in () if subject.experiment.observed else subject.experiment.sources:
        axes.plot(source.x, source.y, "+", color="white", path_effects=images.OUTLINED)


def contrast(subject: Subject) -> Figure:
    data = subject.files["scan"]
    figure, ((axes,),) = style.canvas(style.COLUMN, 2.7)
    axes.plot(data["separation"].values, data["contrast_5sigma"].values, "k.-", label="5σ limit")
    if count := data.sizes["candidate"]:
        values, sigma = (data[f"candidate_contrast{end}"].values.reshape(count, -1) for end in ("", "_sigma"))
        x, y = data["candidate_separation"].values, values.mean(axis=1)
        error = np.linalg.norm(sigma, axis=1) / sigma.shape[1]
        style.points(axes, x, y, error, label="candidates", **style.series(1))
        for number, place in enumerate(zip(x, y, strict=True)):
            axes.annotate(str(number), place, (4, 0), textcoords="offset points", va="center")
    axes.set(xlabel="Separation (λ/D)", ylabel="Contrast (flux / star's flux)", ymargin=0.08)
    style.log_scale(axes)
    if mas := subject.experiment.mas_per_lambda_over_d:
        axes.secondary_xaxis("top", functions=(lambda x: x * mas, lambda x: x / mas)).set_xlabel(
            "Separation (mas)"
        )
    style.legend(figure)
    return figure
