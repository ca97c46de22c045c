"""Fitted quantities along wavelength and along time."""

import numpy as np
from matplotlib.figure import Figure

from millispeckle.figures import style, units
from millispeckle.figures.subject import FLUX_UNIT, Subject, groups, only

_MOST_SERIES = 6


def spectra(subject: Subject) -> Figure:
    fit = subject.first_fit(subject.lead)
    order = np.argsort(fit["channel"].values)
    truth = only(fit, "flux")["truth"].values.reshape(len(order), -1)[order]
    fit = fit.isel(channel=order)
    wavelengths = fit["channel"].values
    brightest = sorted(np.argsort(-fit["flux"].values.sum(axis=1), kind="stable")[:_MOST_SERIES])
    figure, ((flux, contrast),) = style.canvas(style.PAGE, 2.7, 1, 2)
    for number, index in enumerate(brightest):
        source = fit.isel(source=index)
        place = f"({float(source['source_x']):.3g}, {float(source['source_y']):.3g}) λ/D".replace("-", "−")
        look = {"label": f"source {index} at {place}", **style.series(number)}
        for axes, name in ((flux, "flux"), (contrast, "contrast")):
            values, sigma = source[name].values, source[f"{name}_sigma"].values
            if axes is contrast and units.in_magnitudes():
                values, sigma = units.brightness(values), 2.5 / np.log(10) * np.abs(sigma / values)
            style.points(axes, wavelengths, values, sigma, linestyle="-", linewidth=0.7, **look)
        if np.isfinite(truth[:, index]).any():
            flux.plot(wavelengths, truth[:, index], "k_", markersize=9, label="truth")
    flux.set(ylabel=f"Flux ({FLUX_UNIT})", title=subject.label(subject.lead))
    contrast.set(ylabel="Contrast (flux / star's flux)", title=subject.label(subject.lead))
    contrast.yaxis.set_major_formatter(style.Numbers())
    for axes in (flux, contrast):
        axes.set_xlabel("Wavelength (nm)")
        if axes is contrast and units.in_magnitudes():
            units.brightness_axis(axes)
        else:
            axes.axhline(0, color=style.GREY, linewidth=0.5, zorder=0)
    style.legend(figure)
    return figure


def drift(subject: Subject) -> Figure:
    fit = subject.first_fit(subject.lead)
    splines, names = fit["drift_weights"].values, fit["mode_name"].values
    steps, knots = splines.shape
    # The parameters run over real and imaginary parts, then knots, then modes.
    by_part = np.flatnonzero(groups(fit) == "coefficient").reshape(-1, knots, len(names))
    places = by_part.transpose(0, 2, 1).reshape(-1, knots)
    curves, true = (fit[name].values[places] @ splines.T for name in ("estimate", "truth"))
    sigma = np.maximum(fit["sigma"].values[places].mean(axis=1), 1e-30)
    shown = sorted(np.argsort(-np.ptp(curves, axis=1) / sigma, kind="stable")[:_MOST_SERIES])
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows = -(-len(shown) // columns)
    figure, grid = style.canvas(style.PAGE if columns > 1 else style.COLUMN, 0.7 + 1.5 * rows, rows, columns)
    time = np.linspace(0, subject.summary.attrs["frames"] - 1, steps)
    for axes, index in zip(grid.flat, shown, strict=False):
        covariance = fit["covariance"].isel(parameter=places[index], parameter_2=places[index]).values
        band = np.sqrt(np.maximum(np.sum(splines @ covariance * splines, axis=1), 0))
        curve = curves[index]
        axes.fill_between(time, curve - band, curve + band, color=style.SKY, alpha=0.45, linewidth=0)
        axes.plot(time, curve, color=style.BLUE, label=f"{subject.label(subject.lead)}, ±1σ")
        if np.isfinite(true[index]).all():
            axes.plot(time, true[index], "k--", label="truth")
        imaginary, mode = divmod(index, len(names))
        axes.set(title=str(names[mode]) + ", imaginary part" * imaginary, xmargin=0)
    for spare in grid.flat[len(shown) :]:
        spare.remove()
    figure.supxlabel("Time (frames)", fontsize="medium")
    figure.supylabel("Coefficient (rad)", fontsize="medium")
    style.legend(figure)
    return figure
