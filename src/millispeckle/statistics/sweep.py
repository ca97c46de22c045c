"""The results of a sweep's points, as one Dataset with a dimension for each key."""

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from millispeckle.config.experiment import Experiment
from millispeckle.config.sweep import shown
from millispeckle.statistics.quality import grade, usable
from millispeckle.statistics.table import NUMBERS, as_text
from millispeckle.units import delta_mag

_MEANINGS = {
    "flux": "mean flux of the fits that converged",
    "flux_sd": "their scatter",
    "flux_sigma": "the flux's analytic standard error",
    "contrast": "mean flux over the star's",
    "contrast_sd": "its scatter",
    "contrast_sigma": "its analytic standard error",
    "contrast_limit": "contrast at which the mean signal-to-noise there is 5",
    "delta_mag_limit": "the same in magnitudes",
    "coefficient_sd": "median scatter of the aberration's coefficients",
    "coefficient_sigma": "their median analytic standard error",
    "fits": "fits that converged",
    "quality": "how far the fits can be trusted",
    "camera_frames": "camera frames that the errors hold for",
    "star_photons": "the star's flux",
    "lambda_over_d_mas": "λ/D",
}
_UNITS = {
    "flux": "photons/frame",
    "star": "photons/frame",
    "coefficient": "rad",
    "delta": "mag",
    "lambda": "mas",
}
_STATISTICS = {"sd": "sd", "sigma_analytic": "sigma"}
_CURVES = ["contrast_5sigma", "delta_mag_5sigma"]


def point(files: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """From one point's summary, search and forecast, as far as it has them."""
    summary, forecast = files.get("summary"), files.get("forecast")
    experiment = Experiment.from_dict(json.loads(next(iter(files.values())).attrs["experiment"]))
    result = xr.Dataset(coords={"estimator": ["exact"]})
    if summary is not None:
        fits = [_of_fits(summary.sel(estimator=[name]), experiment) for name in summary["estimator"].values]
        result = xr.concat(fits, "estimator", data_vars="all", join="outer")
        result["camera_frames"] = int(summary.attrs["frames"])
    if forecast is not None:  # the Monte Carlo is of the short sequence, and is scaled as its bound was
        errors = forecast[["flux_sigma", "contrast_sigma"]].assign(
            coefficient_sigma=forecast["coefficient_sigma"].to_pandas().median()
        )
        for name, error in errors.items():
            if (scatter := str(name).replace("sigma", "sd")) in result:
                result[scatter] = result[scatter] * error / result[name]
            result[name] = error.expand_dims(estimator=result["estimator"].values)
        result = result.drop_vars([*NUMBERS, "parameter"], errors="ignore")
        result = result.assign(forecast[["camera_frames", "sensor_error"]])
    result["star_photons"] = float(np.mean(experiment.star_fluxes))
    result["lambda_over_d_mas"] = experiment.mas_per_lambda_over_d or np.nan
    result["contrast_limit"] = 5 * result["contrast_sigma"]
    result["delta_mag_limit"] = delta_mag(result["contrast_limit"])
    curve = files.get("scan") if forecast is None else forecast
    if curve is not None and bool(curve.get("good_fit", True)):
        result = result.merge(curve[_CURVES])
    for name in _MEANINGS.keys() & result.keys():
        unit = _UNITS.get(name.partition("_")[0], "1").replace("photons/frame", experiment.flux_unit)
        result[name].attrs = {"long_name": _MEANINGS[name], "units": unit}
    return result.reset_coords(drop=True).load().drop_attrs(deep=False)


def _of_fits(summary: xr.Dataset, experiment: Experiment) -> xr.Dataset:
    """Of one estimator. A poor fit gives no numbers."""
    own = summary.isel(estimator=0, parameter=np.flatnonzero(summary["fitted"][0]))
    own = own.isel(source=slice(len(experiment.fitted_positions)))
    quality, good = grade(own, experiment, own["estimator"].item()), usable(own)
    sigma, modes = own["sigma_analytic"].to_pandas(), own["parameter"].str.match(r"a_\d").values
    result = own[list(NUMBERS)].assign(
        {f"coefficient_{to}": own[name].to_pandas()[modes].median() for name, to in _STATISTICS.items()}
    )
    fits = own[["flux", "contrast", "contrast_sigma", "flux_sigma"]].isel(realization=good)
    # The parameters run over channels, and then over all sources, a search's candidates among them.
    like = own["flux"].isel(realization=0, drop=True)
    analytic = sigma[sigma.index.str.match(r"flux_\d")].values.reshape(own.sizes.get("channel", 1), -1)
    result["flux_sigma"] = like.copy(data=analytic.T[: len(like)].reshape(like.shape))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # fewer than two fits
        per_flux = (fits["contrast_sigma"] / fits["flux_sigma"]).mean("realization")
        for name in ("flux", "contrast"):
            result[name] = fits[name].mean("realization")
            result[f"{name}_sd"] = fits[name].std("realization", ddof=1)
    result["contrast_sigma"] = result["flux_sigma"] * per_flux
    result = result.where(not quality.withheld).assign(fits=int(good.sum()), quality=str(quality))
    return result.reset_coords(drop=True).expand_dims(estimator=summary["estimator"].values)


def on_grid(points: Sequence[xr.Dataset], grid: Mapping[str, Sequence[Any]]) -> xr.Dataset:
    """`points` run through the grid with its last key fastest. What one of them lacks is NaN there."""
    stacked = xr.concat(points, "point", data_vars="all", join="outer", combine_attrs="drop_conflicts")
    shape = tuple(map(len, grid.values()))
    variables = {
        name: xr.Variable((*grid, *item.dims[1:]), item.values.reshape(shape + item.shape[1:]), item.attrs)
        for name, item in stacked.data_vars.items()
    }
    if "quality" in variables:
        variables["quality"] = variables["quality"].fillna("").astype(str)
    axes = {key: (key, _labels(values), {"long_name": key, "units": "1"}) for key, values in grid.items()}
    return xr.Dataset(variables, {**stacked.coords.variables, **axes})


def _labels(values: Sequence[Any]) -> list[Any]:
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        return list(values)
    words = list(map(shown, values))
    return [word if words.count(word) == 1 else f"{word} ({at})" for at, word in enumerate(words)]


def keys_of(sweep: xr.Dataset) -> list[str]:
    """The swept ones."""
    return [str(dim) for dim in sweep["star_photons"].dims]


def headline(sweep: xr.Dataset) -> tuple[xr.Dataset, str]:
    """With the `contrast_limit` of the first source, or else of the curves' middle ring; and its place."""
    sweep = sweep.isel(channel=0, missing_dims="ignore")
    if sweep.sizes["source"]:
        return sweep.isel(source=0), "the first source"
    sweep = sweep.drop_dims("source")
    if not sweep.sizes.get("separation"):
        return sweep, ""
    known = sweep["contrast_5sigma"].count(keys_of(sweep)).values
    rings = np.flatnonzero(known == known.max())
    ring = sweep.isel(separation=rings[len(rings) // 2])
    return sweep.assign(contrast_limit=ring["contrast_5sigma"]), f"{float(ring['separation']):.2g} λ/D"


def sweep_table(sweep: xr.Dataset) -> pd.DataFrame:
    """A row for each point, estimator and source; or, with no source, for each ring of the curves."""
    other = "separation" if sweep.sizes["source"] else "source"
    kept = sweep.drop_dims(["parameter", other], errors="ignore")
    order = [
        *keys_of(sweep),
        *(dim for dim in ("estimator", "source", "channel", "separation") if dim in kept.dims),
    ]
    names = [name for name in (*_MEANINGS, *_CURVES, "sensor_error") if name in kept]
    table = kept[names].to_dataframe(order).reset_index()[[*order, *names]]
    return table.map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
