"""The search for sources: its maps and its contrast curve."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from millispeckle.figures import images, style, units
from millispeckle.figures.subject import Subject, is_sound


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


def contrast(*subjects: Subject) -> Figure:
    """Of one search or forecast, with its candidates; or of several."""
    figure, ((axes,),) = style.canvas(style.COLUMN, 2.7)
    for number, subject in enumerate(subjects):
        planned = "forecast" in subject.files
        data, scale = subject.files["forecast" if planned else "scan"], units.per_lambda_over_d(subject)
        look = {"color": "black", "marker": ".", "label": "5σ limit"}
        if len(subjects) > 1:
            look = {**style.series(number), "label": subject.name, "linestyle": "--" if planned else "-"}
        if len(subjects) == 1 or planned or is_sound(data):
            axes.plot(
                scale * data["separation"].values, units.brightness(data["contrast_5sigma"].values), **look
            )
    if len(subjects) == 1 and data.sizes.get("candidate"):
        _candidates(axes, data, scale)
    axes.set(xlabel=f"Separation ({units.angle_unit()})", ymargin=0.08)
    units.brightness_axis(axes, "5σ" * (len(subjects) > 1))
    mas = {subject.experiment.mas_per_lambda_over_d or 0 for subject in subjects}
    if units.angle_unit() == "λ/D" and 0 < min(mas) == max(mas):
        top = axes.secondary_xaxis("top", functions=(lambda x: x * max(mas), lambda x: x / max(mas)))
        top.set_xlabel("Separation (mas)")
    style.legend(figure)
    return figure


def _candidates(axes: Axes, data: xr.Dataset, scale: float) -> None:
    count = data.sizes["candidate"]
    values, sigma = (data[f"candidate_contrast{end}"].values.reshape(count, -1) for end in ("", "_sigma"))
    mean, error = values.mean(axis=1), np.linalg.norm(sigma, axis=1) / sigma.shape[1]
    x, y = scale * data["candidate_separation"].values, units.brightness(mean)
    bars = np.sort(units.brightness(np.array([mean - error, mean + error])), axis=0) - y
    style.points(axes, x, y, np.abs(bars), label="candidates", **style.series(1))
    for number, place in enumerate(zip(x, y, strict=True)):
        axes.annotate(str(number), place, (4, 0), textcoords="offset points", va="center")
