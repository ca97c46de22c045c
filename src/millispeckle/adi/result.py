"""A fit and a search as Datasets, under the names that those with a sensor's record have."""

import numpy as np
import xarray as xr

from millispeckle.adi.calibrated import Calibrated
from millispeckle.adi.caveats import caveats, left_out
from millispeckle.adi.pictures import CAMERA, detection_map, pictures
from millispeckle.config.scan import Scan
from millispeckle.errors import FitWarning, warn
from millispeckle.fit.result import variable
from millispeckle.instrument.camera import camera_axes
from millispeckle.model.estimates import ANGLE, Result
from millispeckle.search.found import found_sources
from millispeckle.search.limits import contrast_curve, with_magnitudes

_PICTURES = ("mean_frame", "without_starlight", "angle_y", "angle_x")
_PARTS = {
    "photon": "noise that is white in time",
    "sensor": "the sensor, of which there is none",
    "unexplained": "starlight that changes slowly",
}


def describe_fit(state: Calibrated, more: list[str]) -> xr.Dataset:
    """Its warnings, with any `more`, are also logged and raised as `FitWarning`."""
    night, fit = state.night, state.fit
    counts, notes = left_out(night)
    warnings = [f"exact: {line}" for line in caveats(state) + notes] + more
    for message in warnings:
        warn(message, FitWarning)
    results = {
        **_sources(state),
        **counts,
        **pictures(state),
        "detection_snr": detection_map(state),
        "star_flux": Result((), night.star_flux, "the star's flux, from `psf`", night.experiment.flux_unit),
        "highpass": Result(
            (), night.highpass, "whether the frames were filtered, to take off a changing halo"
        ),
        "converged": Result((), fit.converged, "whether the fit converged"),
        "iterations": Result((), fit.rounds, "rounds of learning the noise and fitting the sources"),
        "good_fit": Result((), fit.converged, "whether the model describes the data, as learnt noise does"),
        "warnings": Result((), "\n".join(warnings), "warnings, one a line"),
    }
    coords = {
        dim: variable(dim, axis, f"angle from the star along {dim[-1]}", ANGLE)
        for dim, axis in zip(CAMERA, camera_axes(night.experiment), strict=True)
    }
    coords["source"] = variable("source", np.arange(len(fit.sources)), "number of the source")
    for dim in ("parameter", "parameter_2"):
        coords[dim] = variable(dim, np.array(fit.unknowns.names, str), "name of the parameter")
    return xr.Dataset(
        {name: variable(*item) for name, item in results.items()}, coords, {"estimator": "exact"}
    )


def _sources(state: Calibrated) -> dict[str, Result]:
    night, fit, each = state.night, state.fit, ("source",)
    count, unit, sampling = len(fit.sources), night.experiment.flux_unit, night.experiment.sampling
    to_user = np.where(np.arange(len(fit.theta)) < count, 1, 1 / sampling)
    covariance = state.covariance * np.outer(to_user, to_user)
    sigma, own = np.sqrt(np.diag(covariance)), "those of the parameter"
    results = {
        "estimate": Result(("parameter",), fit.theta * to_user, "estimate", own),
        "sigma": Result(("parameter",), sigma, "standard error", own),
        "covariance": Result(
            ("parameter", "parameter_2"), covariance, "covariance", "product of the parameters' units"
        ),
        "flux": Result(each, fit.sources.fluxes, "flux on the camera", unit),
        "flux_sigma": Result(each, sigma[:count], "standard error of the flux", unit),
        "contrast": Result(each, fit.sources.fluxes / night.star_flux, "flux over the star's"),
        "contrast_sigma": Result(each, sigma[:count] / night.star_flux, "standard error of the contrast"),
    }
    shares = (fit.white_share, np.zeros(count), np.maximum(1 - fit.white_share, 0))
    for (part, cause), share in zip(_PARTS.items(), shares, strict=True):
        meaning = f"the part of the flux's standard error from {cause}"
        results[f"flux_sigma_{part}"] = Result(each, sigma[:count] * np.sqrt(share), meaning, unit)
    errors = np.zeros((count, 2))
    errors[fit.sources.free] = sigma[count:].reshape(-1, 2)
    places = fit.sources.positions / sampling
    for name, values, error in zip("xy", (places.real, places.imag), errors.T, strict=True):
        meaning = f"position along {name}"
        results[f"source_{name}"] = Result(each, values, meaning, ANGLE)
        if fit.sources.free.any():
            results[f"source_{name}_sigma"] = Result(each, error, f"standard error of the {meaning}", ANGLE)
    return results


def describe_search(state: Calibrated, scan: Scan) -> xr.Dataset:
    """From a search's last fit."""
    grid, experiment, threshold = state.grid, state.night.experiment, state.threshold(scan.false_alarm)
    unfinished = 0 < scan.max_candidates < len(state.fit.sources) - len(experiment.fitted_positions)
    more = (
        f"scan: the search stopped with a peak still above the threshold of {threshold:.2f}. Raise "
        "scan.max_candidates if the field is crowded; many candidates more often mean a wrong `psf`"
    )
    fit, unit = describe_fit(state, [more] * unfinished), experiment.flux_unit
    maps = {
        "flux": (state.flux, "flux of a point source here", unit),
        "flux_sigma": (state.sigma, "standard error of the flux", unit),
        "snr": (state.flux / state.sigma, "signal-to-noise", "1"),
        "residual_snr": (
            (state.residual_flux if scan.max_candidates else state.flux) / state.sigma,
            "signal-to-noise once all fitted sources are taken out",
            "1",
        ),
    }
    kept = [name for name, item in fit.data_vars.items() if not item.ndim or name in _PICTURES]
    found = {
        name: variable(("y", "x"), grid.image(values), *words) for name, (values, *words) in maps.items()
    }
    found["threshold"] = variable((), threshold, "signal-to-noise at which a peak becomes a candidate")
    found["false_alarm"] = variable((), scan.false_alarm, "chance that noise passes the threshold anywhere")
    result = fit[kept].drop_attrs(deep=False).assign(found)
    axes = {
        name: variable(name, getattr(grid, name), f"angle from the star along {name}", ANGLE) for name in "yx"
    }
    curve = contrast_curve(grid, state.sigma, state.night.star_flux)
    snr = (fit["flux"] / fit["flux_sigma"]).values
    table = found_sources(fit, snr, len(experiment.fitted_positions), experiment.replace(scan=scan))
    return result.assign_coords(axes).merge(table).merge(with_magnitudes(curve))
