"""The sources of a search's last fit: those that were listed, and the candidates."""

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.scan import Scan
from millispeckle.fit.result import variable
from millispeckle.model.estimates import ANGLE

_HELD = 1e-5  # λ/D: a smaller error is that of a position which was not fitted


def found_sources(fit: xr.Dataset, snr: Array, known: int, experiment: Experiment) -> xr.Dataset:
    """The first `known` as `source_…`, in their order; the rest as `candidate_…`, the strongest first."""
    order = known + np.argsort(-snr[known:])[: (experiment.scan or Scan()).max_candidates]
    found = _described(fit, snr, order, "candidate", experiment)
    return found.merge(_described(fit, snr, np.arange(known), "source", experiment)) if known else found


def _described(fit: xr.Dataset, snr: Array, sources: Array, kind: str, experiment: Experiment) -> xr.Dataset:
    x, y = (fit[f"source_{axis}"].values[sources] for axis in "xy")
    spread = np.full((len(sources), 2, 2), np.nan)
    for place, names in enumerate([f"x_{source}", f"y_{source}"] for source in sources):
        if names[0] in fit["parameter"]:
            block = fit["covariance"].sel(parameter=names, parameter_2=names).values
            spread[place] = block if kind == "candidate" or block.max() > _HELD**2 else np.nan
    separation, angle = np.hypot(x, y), np.arctan2(-x, y)
    # The directions in which the separation and the angle grow.
    axes = np.array([[-np.sin(angle), np.cos(angle)], [-np.cos(angle), -np.sin(angle)]]).transpose(2, 0, 1)
    polar = axes @ spread @ axes.swapaxes(1, 2)
    radial, across = np.sqrt(polar[:, 0, 0]), np.sqrt(polar[:, 1, 1])
    quantities = {
        "x": (x, np.sqrt(spread[:, 0, 0]), "position along x", ANGLE),
        "y": (y, np.sqrt(spread[:, 1, 1]), "position along y", ANGLE),
        "separation": (separation, radial, "separation", ANGLE),
        "position_angle": (
            np.degrees(angle) % 360,
            np.degrees(across / separation),
            "position angle, from +y towards -x",
            "deg",
        ),
    }
    if mas := experiment.mas_per_lambda_over_d:
        quantities["separation_mas"] = (mas * separation, mas * radial, "separation", "mas")
    out = {
        f"{kind}_snr": variable(kind, snr[sources], "flux over its standard error"),
        f"{kind}_correlation": variable(
            kind, polar[:, 0, 1] / (radial * across), "correlation of the errors of separation and angle"
        ),
    }
    for name, (values, sigma, long_name, units) in quantities.items():
        out[f"{kind}_{name}"] = variable(kind, values, long_name, units)
        out[f"{kind}_{name}_sigma"] = variable(kind, sigma, f"standard error of the {long_name}", units)
    photometry = fit[[name for name in fit if str(name).startswith(("flux", "contrast"))]].isel(
        source=sources
    )
    return (
        photometry.drop_vars("source", errors="ignore")
        .rename({name: f"{kind}_{name}" for name in photometry})
        .rename_dims({"source": kind} if kind != "source" else {})
        .assign_coords({kind: variable(kind, np.arange(len(sources)), f"number of the {kind}")})
        .assign(out)
        .drop_attrs(deep=False)
    )
