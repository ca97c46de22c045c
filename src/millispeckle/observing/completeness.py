"""Throughput, bias and completeness, from injected companions.

Counting which were found would take hundreds to tell 95%. So each ring's peak signal-to-noise is taken as
z = a f + s ε, for a flux f and unit noise ε, and 95% pass the threshold from a f = threshold + t s on.
Student's t allows for a and s having come from a few companions.
"""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from millispeckle.fit.result import variable
from millispeckle.model.estimates import ANGLE
from millispeckle.units import delta_mag

_OVER = ["level", "angle"]
_EACH = {
    "x": ("position along x", ANGLE),
    "y": ("position along y", ANGLE),
    "injected": ("the companion's flux", ""),
    "before": ("the map's flux there without it", ""),
    "recovered": ("the map's flux there with it", ""),
    "recovered_sigma": ("its standard error", ""),
    "peak_snr": ("the highest signal-to-noise beside it", "1"),
    "found": ("whether it became a candidate", "1"),
}


def completeness(trials: xr.Dataset, scan: xr.Dataset) -> xr.Dataset:
    """From `trials` over (separation, level, angle), and the search of the frames without them."""
    trials, unit, over = trials.sortby("separation"), scan["flux"].attrs["units"], _OVER
    flux, snr, count = trials["injected"], trials["peak_snr"], trials["injected"].count(over)
    slope, scatter = _line(snr, flux)
    per_snr = 1 / slope.where(slope > 0) / float(scan["star_flux"])
    gained, error = (
        trials["recovered"] - trials["before"],
        (trials["recovered"] - flux) / trials["recovered_sigma"],
    )
    kept, kept_scatter = _line(gained, flux)
    limit = per_snr * (
        float(scan["threshold"]) + scipy.special.stdtrit(count - 1, 0.95) * scatter * np.sqrt(1 + 1 / count)
    )
    curves: dict[str, tuple[Any, ...]] = {
        "contrast_95": (limit, "contrast from which 95% of companions are found"),
        "delta_mag_95": (delta_mag(limit), "the same in magnitudes", "mag"),
        "contrast_50": (per_snr * float(scan["threshold"]), "contrast at which half of them are"),
        "throughput": (kept, "share of a companion's flux that the search gives back"),
        "throughput_sigma": (kept_scatter / (flux**2).sum(over) ** 0.5, "its standard error"),
        "bias": (error.mean(over), "mean of recovered less injected flux, in its error bars"),
        "bias_sigma": (error.std(over, ddof=1) / count**0.5, "its standard error"),
    }
    result = xr.Dataset(
        {
            name: variable(flux.dims, trials[name].values, text, own or unit)
            for name, (text, own) in _EACH.items()
        },
        {"separation": variable("separation", trials["separation"].values, "angle from the star", ANGLE)},
    )
    result["injected_contrast"] = variable(flux.dims, flux.values / float(scan["star_flux"]), "its contrast")
    return result.assign(
        {name: variable("separation", values.values, *words) for name, (values, *words) in curves.items()}
    )


def _line(values: xr.DataArray, flux: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """In each ring: the slope of a line through the origin, and the scatter about it."""
    slope = (flux * values).sum(_OVER) / (flux**2).sum(_OVER)
    return slope, (((values - slope * flux) ** 2).sum(_OVER) / (flux.count(_OVER) - 1)) ** 0.5
