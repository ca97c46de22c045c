"""The limit of a long observation, from the bound of a short sequence.

The residual is taken as stationary, so k times the frames hold k times the Fisher information F, while a
prior's precision P stays as it is: Σ = (k F + P)⁻¹.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import xarray as xr

from millispeckle.config.experiment import Experiment
from millispeckle.fit.fitted import Fitted
from millispeckle.fit.fitter import Fitter
from millispeckle.fit.flux_scale import FluxScale
from millispeckle.fit.maps import Scores, make_maps
from millispeckle.fit.probed_scores import probed_scores
from millispeckle.fit.problem import Problem
from millispeckle.fit.reported import Reporter
from millispeckle.fit.result import variable
from millispeckle.fit.sampling import probe_count
from millispeckle.fit.truth import true_theta
from millispeckle.instrument.trial_grid import scan_grid
from millispeckle.model.estimates import ANGLE, FLUX
from millispeckle.recording import Recording
from millispeckle.search.limits import contrast_curve, with_magnitudes
from millispeckle.simulation.frames import expected_blocks
from millispeckle.solver.steps import Request, Solution
from millispeckle.solver.sums import Sums

_Sums = TypeVar("_Sums", Sums, Scores)


def forecast_of(experiment: Experiment, recording: Recording) -> xr.Dataset:
    """With a `sensor`, the recording is a noisy realization. Otherwise it holds only the wavefronts."""
    assert experiment.forecast is not None
    whole = experiment.forecast.frames
    experiment = experiment.model_copy(update={"weights": "model", "physics": "exact"})
    problem, solution = _short(experiment, recording)
    times, grid = whole / len(recording), scan_grid(experiment, recording.span)
    sums, scores = probed_scores(problem, solution, grid.positions, probe_count(problem.model, True))
    sums = _scaled(sums, times, ("fisher", "excess_information"), ("score", "groups"))
    scores = _scaled(scores, times, ("own", "cross", "own_excess"), ("score", "fitted_score"))
    theta = solution.last_pass[0]
    maps = make_maps(problem, theta, solution.precision, grid, sums, scores)
    fit = Reporter(problem)(Solution(theta, sums, solution.precision, True, 0))
    gain, star = float(FluxScale.of(Fitted(problem, solution)).gains.mean()), experiment.star_flux
    sigma, (x, y) = (
        gain * fit.sigma[fit.unknowns["flux"][0]],
        np.reshape(experiment.fitted_positions, (-1, 2)).T,
    )
    modes = fit.sigma[fit.unknowns["coefficient"].ravel()] if "coefficient" in fit.unknowns else np.zeros(0)
    results = {
        "flux_sigma": variable("source", sigma, "standard error of the flux", FLUX),
        "contrast_sigma": variable("source", sigma / star, "standard error of the contrast"),
        "source_x": variable("source", x, "position along x", ANGLE),
        "source_y": variable("source", y, "position along y", ANGLE),
        "coefficient_sigma": variable("mode", modes, "standard error of the coefficient", "rad"),
        "star_flux": variable((), star, "the star's flux", FLUX),
        "camera_frames": variable((), whole, "camera frames in the observation"),
        "short_frames": variable((), len(recording), "camera frames that the bound is scaled from"),
        "sensor_error": variable((), bool(experiment.sensor), "whether a sensor's error is in the forecast"),
    }
    result = with_magnitudes(contrast_curve(grid, gain * maps.sigma, star)).assign(results)
    return result.assign_coords(source=variable("source", np.arange(len(x)), "number of the source"))


def _short(experiment: Experiment, recording: Recording) -> tuple[Problem, Solution]:
    """At the truth, with no noise. A sensor's error has no such bound, and shows in a fit's own scatter."""
    if experiment.sensor:
        fitter = Fitter(experiment, "exact", recording)
        return fitter.problem, fitter.solve()
    frames = np.concatenate(list(expected_blocks(experiment, recording)))
    problem = Fitter(experiment, "exact", replace(recording, frames=frames)).problem
    theta = true_theta(problem.design, problem.model.unknowns)
    sums = problem.whole(Request(theta, True, fisher=False))
    return problem, Solution(theta, sums, problem.model.unknowns.precision(), True, 0)


def _scaled(sums: _Sums, times: float, information: tuple[str, ...], noise: tuple[str, ...]) -> _Sums:
    """Those of a sequence so many `times` as long: information grows with it, and noise with its root."""
    factors = dict.fromkeys(information, times) | dict.fromkeys(noise, times**0.5)
    return replace(sums, **{name: getattr(sums, name) * factor for name, factor in factors.items()})
