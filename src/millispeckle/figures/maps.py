"""The maps of a fit: the aberration, the residual image and extended emission."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from millispeckle.figures import images
from millispeckle.figures.subject import FLUX_UNIT, Subject, only

_MOST_CHANNELS = 8
_PATH = "Optical path (nm)"


def fitted_aberration(subject: Subject) -> Figure:
    fitted = subject.first_fit(subject.lead)["aberration_nm"]
    maps = {f"Fit, {subject.label(subject.lead)}": fitted.values}
    if not subject.experiment.observed:
        truth = subject.summary["aberration_truth_nm"].values
        maps |= {"Truth": truth, "Fit − truth": fitted.values - truth}
    figure, axes = images.panels(len(maps), bars=True)
    lit = [subject.without_piston(values) for values in maps.values()]
    for number, (title, values) in enumerate(maps.items()):
        colours = images.signed(*lit[:2]) if number < 2 else images.signed(lit[2])
        title += f"\n{subject.rms(values):.3g} nm rms"
        drawn = images.show(axes[number], fitted.copy(data=lit[number]), colours, title)
        images.colour_bar(drawn, [axes[number]], _PATH if number == len(maps) - 1 else "")
    return figure


def residual(subject: Subject) -> Figure:
    """A panel for each estimator; with channels, for each of those that the lead estimator fits worst."""
    snr = subject.summary["residual_snr"]
    if "channel" in snr.dims:
        snr = snr.sel(estimator=subject.lead)
        worst = np.argsort(-np.mean(snr.values**2, axis=(1, 2)), kind="stable")[:_MOST_CHANNELS]
        label = subject.label(subject.lead)
        maps = [(f"{label}, {snr['channel'].values[c]:g} nm", snr.isel(channel=c)) for c in sorted(worst)]
    else:
        maps = [
            (subject.label(name).replace(" (", "\n("), snr.sel(estimator=name)) for name in subject.estimators
        ]
    figure, axes = images.panels(len(maps), most=3 if len(maps) in (5, 6) else 4)
    colours = images.signed(*(image for _, image in maps), least=4)
    for panel, (title, image) in zip(axes, maps, strict=True):
        used = image.where(image != 0)  # a pixel that no frame measured holds exactly 0
        drawn = images.show(panel, used, colours, f"{title}\nrms {np.sqrt(float((used**2).mean())):.3g}")
    images.colour_bar(drawn, axes, "Mean residual / its error")
    return figure


def extended(subject: Subject) -> Figure:
    fit = subject.first_fit(subject.lead)
    sky, sigma = fit["sky"], fit["sky_sigma"]
    if "channel" in sky.dims:
        sky = sky.sum("channel", skipna=False)
        sigma = (sigma**2).sum("channel", skipna=False) ** 0.5
    maps = {f"Fit, {subject.label(subject.lead)}": sky}
    if (truth := _true_sky(only(fit, "sky"), sky)) is not None:
        maps["Truth"] = truth
    colours = images.positive(*maps.values())
    figure, axes = images.panels(len(maps) + 1, bars=True)
    for panel, (title, image) in zip(axes, maps.items(), strict=False):
        drawn = images.show(panel, image, colours, f"{title}\n{float(image.sum()):.4g} {FLUX_UNIT} in all")
        images.colour_bar(drawn, [panel], "")
    drawn = images.show(axes[-1], sigma, images.positive(sigma), "Error, 1σ")
    images.colour_bar(drawn, axes[-1:], f"Flux in a cell ({FLUX_UNIT})")
    for panel in axes:
        panel.plot(0, 0, "+", color="white", path_effects=images.OUTLINED, markersize=5)
    return figure


def _true_sky(cells: xr.Dataset, sky: xr.DataArray) -> xr.DataArray | None:
    """The parameters run over channels, then x, then y."""
    truth, (columns, rows) = cells["truth"].values, np.nonzero(np.isfinite(sky.values.T))
    if not (len(rows) and np.nansum(truth) > 0):
        return None
    image = np.full(sky.shape, np.nan)
    image[rows, columns] = truth.reshape(-1, len(rows)).sum(axis=0)
    return sky.copy(data=image)
