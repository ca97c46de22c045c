"""Light that a sensor's error scatters past the camera, where the star's flux is fitted too.

Unseen phase of variance v dims the star and its planets alike, by exp(−v). The frames show only what is left,
so the contrasts hold, and v must come from what is known of the star.
"""

from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.unstated import states
from millispeckle.fit.problem import Problem
from millispeckle.model.effects.base import Finding
from millispeckle.model.estimates import Estimates
from millispeckle.solver.covariance import covariance
from millispeckle.solver.steps import Solution

_CREDIBLE = (-0.03, 0.7)  # rad²
_MOST, _SPREAD = 0.2, 0.07  # rad²: what extreme AO leaves beyond a camera, and how well that is known


def scattered_beyond(problem: Problem, theta: Array) -> tuple[Array, float]:
    """v in each channel, and its error."""
    experiment, unknowns = problem.experiment, problem.model.unknowns
    if "response" not in unknowns or "star" not in unknowns:
        return np.zeros(len(problem.stars)), 0
    shown = np.log(problem.stars / np.maximum(theta[unknowns["star"]], 1e-100))
    if sigma := experiment.star_flux_sigma:
        weight = 1 / (1 + (sigma / experiment.star_flux / _SPREAD) ** 2)
        return weight * shown + (1 - weight) * shown.clip(0, _MOST), _SPREAD * (1 - weight) ** 0.5
    # The config's value stands as far as the frames allow, though it may be rough.
    given = states(experiment, "star_flux") or any(one.star_flux for one in experiment.channels or ())
    return given * shown.clip(0, _MOST), _SPREAD


def belied_star(problem: Problem, solution: Solution) -> Finding | None:
    """Where the star's flux is held at a value that no v can reconcile with the frames."""
    if "beyond" not in (unknowns := problem.model.unknowns):
        return None
    picked = (np.arange(len(unknowns)) == unknowns["beyond"])[None].astype(float)
    variance = float(solution.theta[unknowns["beyond"]])
    error = 4 * covariance(solution.sums, solution.precision, picked).item() ** 0.5
    if _CREDIBLE[0] - error < variance < _CREDIBLE[1] + error:
        return None
    text = f"the star seems {np.exp(-variance):.3g} times as bright as `star_flux` says"
    return Finding("star_flux", text, {"fit": {"star_flux": True}})


def undimmed(fit: Estimates, variances: Array, error: float) -> Estimates:
    """With every flux as it is through the pupil, and with that error of their common scale."""
    if not error:
        return fit
    factors, fluxes = np.ones(len(fit.values)), np.zeros(len(fit.values), bool)
    for places in (fit.unknowns[part] for part in ("star", "flux", "sky") if part in fit.unknowns):
        factors[places.T], fluxes[places] = np.exp(variances), True
    values = fit.values * factors
    common = error * values * fluxes
    return replace(
        fit, values=values, covariance=fit.covariance * np.outer(factors, factors) + np.outer(common, common)
    )
