"""The planet coming out of the speckles: the mean frame, the same less starlight, and the detection map."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure

from millispeckle.figures import images, style
from millispeckle.figures.subject import Subject

_HEIGHT, _SIDE, _LEFT, _BOTTOM, _BAR = 2.95, 1.8, 0.43, 0.9, 0.36  # inches, within each third
_CLEAR = 5  # σ: the scale reaches at least this far, so that noise alone stays dark
_LINEAR = 12  # times that, up to which the scale is linear


def planet(subject: Subject) -> Figure:
    """Each third stands alone, so that a narrow page can cut them apart."""
    fit, unit = subject.pictured, f"{subject.experiment.flux_unit} in a pixel"
    figure = style.sheet(style.PAGE, _HEIGHT)
    first, second, third = (_place(figure, place, _BOTTOM, _SIDE) for place in range(3))
    mean = _on_sky(fit, "mean_frame")
    _panel(first, mean, images.logarithmic(mean.values) | {"cmap": "magma"}, "Mean frame", unit)
    if not subject.shows_planet and "residual_snr" not in fit:
        second.remove()
        style.say(third, f"No detection map:\n{subject.flaw(subject.lead)}")
        return figure
    if not subject.shows_planet:
        left = _on_sky(fit, "residual_snr") / np.sqrt(fit.sizes.get("channel", 1))
        colours = images.signed(left, least=4)
        _panel(second, left.where(left != 0), colours, "What the fit leaves", "Mean residual / its error")
        cause = str(fit["likeliest_cause"].item())
        lines = [
            f"No detection map:\n{subject.flaw(subject.lead)}",
            *[f"Likeliest cause:\n{cause}"] * bool(cause),
        ]
        style.say(third, "\n\n".join(lines))
        return figure
    light = _on_sky(fit, "without_starlight")
    noise = 1.4826 * float(abs(light - light.median()).median())
    _panel(second, light, _glowing(light, noise), "Starlight taken off", unit)
    if "snr" in fit or "detection_snr" in fit:
        snr = fit["snr"] if "snr" in fit else _on_sky(fit, "detection_snr")
        _panel(third, snr, _glowing(snr, 1), "Detection map", "Signal-to-noise")
    else:
        style.say(third, "No detection map:\nit needs the exact estimator")
    shown, search = [axes for axes in (first, second, third) if axes.images], subject.experiment.scan
    if search and not (search.outer or subject.experiment.rotation):  # the same field, on another grid
        views = np.array([axes.axis() for axes in shown])
        for axes in shown:
            axes.axis(tuple(np.where([True, False] * 2, views.max(axis=0), views.min(axis=0))))
    for axes in shown:
        if axes is third or not subject.experiment.rotation or (axes is second and subject.experiment.alone):
            images.circle(axes, subject.found, size=24, width=0.6)
        axes.plot(0, 0, "+", color="white", markersize=4, path_effects=images.OUTLINED)
    return figure


def _on_sky(fit: xr.Dataset, name: str) -> xr.DataArray:
    """Summed over any channels, on the axes that the fit found."""
    image = fit[name].sum("channel", skipna=False) if "channel" in fit[name].dims else fit[name]
    return image.assign_coords({f"camera_{axis}": fit[f"angle_{axis}"].variable for axis in "yx"})


def _place(figure: Figure, third: int, bottom: float, height: float) -> Axes:
    return figure.add_axes(
        (third / 3 + _LEFT / style.PAGE, bottom / _HEIGHT, _SIDE / style.PAGE, height / _HEIGHT)
    )


def _glowing(image: xr.DataArray, noise: float) -> dict[str, Any]:
    """Beside a bright source, a linear scale would leave a faint one no colour."""
    clear = _CLEAR * noise or 1
    reach = max(float(image.max()), clear)
    if reach < _LINEAR * clear:
        return {"cmap": "magma", "norm": Normalize(-0.4 * clear, reach)}
    return {"cmap": "magma", "norm": SymLogNorm(2 * clear, vmin=-0.4 * clear, vmax=reach)}


def _panel(axes: Axes, image: xr.DataArray, colours: dict[str, Any], title: str, label: str) -> None:
    figure, norm = axes.figure, colours["norm"]
    assert isinstance(figure, Figure)
    third = int(3 * axes.get_position().x0)
    drawn = images.show(axes, image, colours)
    axes.set_title(title, fontsize=9, fontweight="bold")
    axes.set_ylabel("y (λ/D)", labelpad=0)
    axes.xaxis.labelpad = 1
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    bar = figure.colorbar(drawn, _place(figure, third, _BAR, 0.09), orientation="horizontal", label=label)
    if isinstance(norm, LogNorm):
        style.log_ticks(bar.ax.xaxis)
    elif isinstance(norm, SymLogNorm):
        bar.set_ticks(
            [0, *10.0 ** np.arange(np.ceil(np.log10(norm.linthresh / 2)), np.log10(drawn.get_clim()[1]))]
        )
        bar.ax.xaxis.set_major_formatter(style.Numbers())
        bar.minorticks_off()
