"""A solution as a Dataset, with its warnings."""

from typing import Any

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.errors import FitWarning, InputError, warn
from millispeckle.fit.doubts import doubts
from millispeckle.fit.problem import Problem
from millispeckle.fit.reported import Reported, Reporter
from millispeckle.instrument.imagers import camera_axes
from millispeckle.optics.grid import pupil_axis
from millispeckle.solver.goodness import goodness
from millispeckle.solver.steps import Solution

FLUX = "photons/frame"
ANGLE = "lambda/D"
_DRIFT_STEPS = 101


def variable(dims: Any, values: Any, long_name: str, units: str = "1") -> xr.Variable:
    """A variable with the attributes that every stored one has."""
    return xr.Variable(dims, values, {"long_name": long_name, "units": units})


def parameters(reported: Reported) -> xr.Dataset:
    """The whole vector of unknowns and its covariance."""
    names, both = np.array(reported.unknowns.names, str), ("parameter", "parameter_2")
    return xr.Dataset(
        {
            "estimate": variable("parameter", reported.values, "estimate", "those of the parameter"),
            "sigma": variable("parameter", reported.sigma, "standard error", "those of the parameter"),
            "covariance": variable(
                both, reported.covariance, "covariance", "product of the parameters' units"
            ),
        },
        coords={dim: variable(dim, names, "name of the parameter") for dim in both},
    )


def describe(problem: Problem, solution: Solution, reporter: Reporter | None = None) -> xr.Dataset:
    """The fit as users get it. Its warnings are also logged and raised as `FitWarning`."""
    reporter = reporter or Reporter(problem.design, problem.model.unknowns)
    if not (np.isfinite(solution.sums.fisher).all() and np.isfinite(solution.sums.score).all()):
        raise InputError(
            "phase: the model overflows on these wavefronts; check their unit, and for NaN or infinity"
        )
    reported, quality = reporter(solution.theta, solution.sums, solution.precision), goodness(solution.sums)
    warnings = doubts(problem, solution, reported, quality)
    for message in warnings:
        warn(message, FitWarning)
    shape = problem.experiment.frame_shape
    camera = ("channel", "camera_y", "camera_x")[-len(shape) :]
    variables = {
        **_sources(problem, reported),
        **_aberration(problem, reported),
        "pupil": variable(("y", "x"), np.abs(problem.design.pupil) ** 2, "the pupil's transmission of light"),
        "residual": variable(camera, quality.residual.reshape(shape), "mean of data minus model", FLUX),
        "residual_snr": variable(camera, quality.residual_snr.reshape(shape), "mean residual over its error"),
        "converged": variable((), solution.converged, "whether the fit converged"),
        "iterations": variable((), solution.iterations, "steps taken on all frames"),
        "chi2_reduced": variable((), quality.chi2, "chi-square over its expected value"),
        "residual_chi2": variable((), quality.residual_chi2, "mean square of residual_snr"),
        "good_fit": variable((), quality.complaint is None, "whether the model describes the data"),
        "warnings": variable((), "\n".join(warnings), "warnings, one a line"),
    }
    fit = parameters(reported)
    return xr.Dataset(
        {**variables, **fit.data_vars},
        {**_coordinates(problem), **fit.coords},
        {"estimator": problem.design.estimator},
    )


def _coordinates(problem: Problem) -> dict[str, xr.Variable]:
    design, experiment = problem.design, problem.experiment
    axes = {("y", "x"): ([pupil_axis(len(design.pupil))] * 2, "position in the pupil", "D")}
    axes["camera_y", "camera_x"] = (list(camera_axes(experiment)), "angle from the star", ANGLE)
    if design.sky:
        axes["sky_y", "sky_x"] = ([design.sky.y, design.sky.x], "angle from the star", ANGLE)
    coords = {
        dim: variable(dim, values, f"{name} along {dim[-1]}", units)
        for dims, (pair, name, units) in axes.items()
        for dim, values in zip(dims, pair, strict=True)
    }
    coords["source"] = variable("source", np.arange(len(design.sources)), "number of the source")
    coords["mode"] = variable("mode", np.arange(len(design.basis.names)), "number of the mode")
    coords["mode_name"] = variable("mode", np.array(design.basis.names, str), "name of the mode")
    if experiment.channels:
        coords["channel"] = variable("channel", experiment.wavelengths, "wavelength", "nm")
    return coords


def _sources(problem: Problem, reported: Reported) -> dict[str, xr.Variable]:
    unknowns, values, sigma = reported.unknowns, reported.values, reported.sigma
    spectral = bool(problem.experiment.channels)

    def by_channel(dims: tuple[str, ...], array: Array, long_name: str, units: str) -> xr.Variable:
        if spectral:
            return variable((*dims, "channel"), np.moveaxis(array, 0, -1), long_name, units)
        return variable(dims, array[0], long_name, units)

    flux, star = unknowns["flux"], unknowns.value(values, "star", problem.stars)[:, None]
    contrast, spread = values[flux] / star, sigma[flux] ** 2
    if "star" in unknowns:
        place = unknowns["star"][:, None]
        spread = spread - 2 * contrast * reported.covariance[flux, place] + (contrast * sigma[place]) ** 2
    out = {
        "flux": by_channel(("source",), values[flux], "flux through the pupil", FLUX),
        "flux_sigma": by_channel(("source",), sigma[flux], "standard error of the flux", FLUX),
        "contrast": by_channel(("source",), contrast, "flux over the star's", "1"),
        "contrast_sigma": by_channel(
            ("source",), np.sqrt(spread) / np.abs(star), "standard error of the contrast", "1"
        ),
    }
    positions = unknowns.value(values, "position", problem.design.sources)
    for axis, name in enumerate("xy"):
        out[f"source_{name}"] = variable("source", positions[:, axis], f"position along {name}", ANGLE)
        if "position" in unknowns:
            error = sigma[unknowns["position"][:, axis]]
            out[f"source_{name}_sigma"] = variable("source", error, f"standard error of source_{name}", ANGLE)
    for suffix, array, prefix in (("", values, ""), ("_sigma", sigma, "standard error of the ")):
        for part, name in (("star", "star_flux"), ("background", "background")):
            if part in unknowns:
                out[name + suffix] = by_channel(
                    (), array[unknowns[part]], prefix + name.replace("_", " "), FLUX
                )
        if sky := problem.design.sky:
            image = sky.image(array[unknowns["sky"]])
            out["sky" + suffix] = by_channel(("sky_y", "sky_x"), image, prefix + "flux in each cell", FLUX)
    return out


def _aberration(problem: Problem, reported: Reported) -> dict[str, xr.Variable]:
    design, unknowns, out = problem.design, reported.unknowns, {}
    in_time = problem.timeline.splines(np.linspace(*problem.span, 256)).mean(axis=0)
    for imag, kind in (("", "phase"), ("_imag", "imaginary part")):
        if f"coefficient{imag}" not in unknowns:
            continue
        places = unknowns[f"coefficient{imag}"]
        dims, laid_out = (("mode", "knot"), places.T) if design.knots > 1 else (("mode",), places[0])
        out[f"coefficients{imag}"] = variable(dims, reported.values[laid_out], f"coefficient ({kind})", "rad")
        out[f"coefficient{imag}_sigma"] = variable(
            dims, reported.sigma[laid_out], f"standard error of the coefficient ({kind})", "rad"
        )
        mean_map = np.tensordot(in_time @ reported.values[places], design.basis.maps, 1)
        out[f"aberration{imag}"] = variable(("y", "x"), mean_map, f"static aberration ({kind})", "rad")
    if design.knots > 1:
        splines = problem.timeline.splines(np.linspace(*problem.span, _DRIFT_STEPS))
        out["drift_weights"] = variable(
            ("progress", "knot"), splines, "weight of each knot along the sequence"
        )
    to_nm = problem.experiment.wavelength_nm / (2 * np.pi)
    out["aberration_nm"] = variable(
        ("y", "x"), out["aberration"].values * to_nm, "static aberration as optical path", "nm"
    )
    return out
