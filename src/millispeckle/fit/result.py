"""A solution as a Dataset, with its warnings."""

from typing import Any

import numpy as np
import xarray as xr

from millispeckle.errors import FitWarning, InputError, warn
from millispeckle.fit.amending import Amendments
from millispeckle.fit.caveats import caveats
from millispeckle.fit.error_budget import allowance_results, with_budget
from millispeckle.fit.fitted import Fitted
from millispeckle.fit.flux_scale import FluxScale
from millispeckle.fit.keys import as_yaml, merged
from millispeckle.fit.left_out import left_out
from millispeckle.fit.pictures import pictures
from millispeckle.fit.problem import Problem
from millispeckle.fit.quality import prediction
from millispeckle.fit.reported import Reporter
from millispeckle.fit.sensor import sensor_verdict
from millispeckle.fit.verdict import Verdict
from millispeckle.instrument.camera import camera_axes
from millispeckle.model.estimates import ANGLE, FLUX, Estimates, Result
from millispeckle.optics.grid import pupil_axis
from millispeckle.solver.steps import Solution


def variable(dims: Any, values: Any, long_name: str, units: str = "1") -> xr.Variable:
    """A variable with the attributes that every stored one has."""
    return xr.Variable(dims, values, {"long_name": long_name, "units": units})


def parameters(estimates: Estimates) -> xr.Dataset:
    """The whole vector of unknowns and its covariance."""
    names, both = np.array(estimates.unknowns.names, str), ("parameter", "parameter_2")
    return xr.Dataset(
        {
            "estimate": variable("parameter", estimates.values, "estimate", "those of the parameter"),
            "sigma": variable("parameter", estimates.sigma, "standard error", "those of the parameter"),
            "covariance": variable(
                both, estimates.covariance, "covariance", "product of the parameters' units"
            ),
        },
        coords={dim: variable(dim, names, "name of the parameter") for dim in both},
    )


def check_finite(solution: Solution) -> None:
    """Refuse a fit whose model broke down at the start."""
    if not solution.sums.finite:
        raise InputError(
            "phase: the model overflows on these wavefronts; check their unit, and for NaN or infinity"
        )


def describe(
    fitted: Fitted,
    reporter: Reporter | None = None,
    verdict: Verdict | None = None,
    amendments: Amendments | None = None,
) -> xr.Dataset:
    """The fit as users get it. Its warnings are also logged and raised as `FitWarning`."""
    problem, solution, amendments = fitted.problem, fitted.solution, amendments or Amendments()
    check_finite(solution)
    design, experiment = problem.design, problem.experiment
    scale = FluxScale.of(fitted)
    apparent, budget = with_budget(fitted, (reporter or Reporter(problem))(solution), scale)
    estimates = scale.applied(apparent)
    quality, diagnosis = (verdict or Verdict.of(fitted.physical or fitted)).after(fitted)
    counts, notes = left_out(problem, solution)
    notes += [f"{note}, and the fit has followed it" for note in amendments.notes]
    learnt, cautions = (
        sensor_verdict(fitted.explained_share) if "response" in estimates.unknowns else ({}, [])
    )
    warnings = [
        f"{design.estimator}: {line}"
        for line in caveats(problem, solution, estimates, quality, diagnosis) + cautions + notes
    ]
    for message in warnings:
        warn(message, FitWarning)
    shape = experiment.frame_shape
    camera = ("channel", "camera_y", "camera_x")[-len(shape) :]
    keys = merged(amendments.keys, *(effect.config(estimates) for effect in design.fitted))
    results = {
        **{name: result for effect in design.effects for name, result in effect.results(estimates).items()},
        **_coordinates(problem),
        **counts,
        **budget,
        **allowance_results(fitted),
        **prediction(problem, solution),
        **learnt,
        **pictures(problem, solution, apparent, quality),
        "pupil": Result(
            ("y", "x"), np.abs(design.instrument.pupil) ** 2, "the pupil's transmission of light"
        ),
        "residual": Result(camera, quality.residual.reshape(shape), "mean of data minus model", FLUX),
        "residual_snr": Result(camera, quality.residual_snr.reshape(shape), "mean residual over its error"),
        "converged": Result((), solution.converged, "whether the fit converged"),
        "iterations": Result((), solution.iterations, "steps taken on all frames"),
        "chi2_reduced": Result((), quality.chi2, "chi-square over its expected value"),
        "residual_chi2": Result((), quality.residual_chi2, "mean square of residual_snr"),
        "good_fit": Result((), quality.good, "whether the model describes the data"),
        "likeliest_cause": Result((), diagnosis.key, "the key that most likely makes the fit poor"),
        "config_lines": Result((), as_yaml(keys), "the keys that would fix what was calibrated"),
        "learnt_keys": Result((), " ".join(amendments.names), "keys that were left out, and then learnt"),
        "warnings": Result((), "\n".join(warnings), "warnings, one a line"),
    }
    fit = parameters(estimates)
    variables = {name: variable(*result) for name, result in results.items()}
    names = {name: variables.pop(name) for name in results if name.endswith("mode_name")}
    # Plain variables, since aligning DataArrays would take longer than the rest of a linear fit.
    variables |= {str(name): fit.variables[name] for name in fit.data_vars}
    return xr.Dataset(variables, {**names, **fit.coords.variables}, {"estimator": design.estimator})


def _coordinates(problem: Problem) -> dict[str, Result]:
    experiment = problem.experiment
    # Calibrated angles differ from fit to fit, and fits are stacked, so the axes are the config's own.
    axes = {
        ("y", "x"): ([pupil_axis(experiment.pupil.pixels)] * 2, "position in the pupil", "D"),
        ("camera_y", "camera_x"): (list(camera_axes(experiment)), "angle from the star", ANGLE),
    }
    coords = {
        dim: Result((dim,), values, f"{name} along {dim[-1]}", units)
        for dims, (pair, name, units) in axes.items()
        for dim, values in zip(dims, pair, strict=True)
    }
    coords["source"] = Result(("source",), np.arange(len(problem.design.sources)), "number of the source")
    if experiment.channels:
        coords["channel"] = Result(("channel",), experiment.wavelengths, "wavelength", "nm")
    return coords
