"""The scale of all fluxes, behind a learnt sensor.

Unseen phase of variance v dims the star and its planets alike, by exp(−v), and scatters part of that light
past the camera. The frames show only the star that is left, so that part of v must come from `star_flux`.
"""

from dataclasses import dataclass, replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.unstated import star_prior, states
from millispeckle.fit.fitted import Fitted
from millispeckle.model.effects.base import Finding
from millispeckle.model.estimates import Estimates
from millispeckle.solver.covariance import covariance

_MOST, _SPREAD = 0.2, 0.07  # rad²: what extreme AO leaves beyond a camera, and how well that is known
_CREDIBLE = (-0.03, 0.7)  # rad²
_MISJUDGED = 0.3
"""Times the share of the speckles that the record does not explain: the error of the star that is left.

The frames tell it from the sensor's gain only by how its leak beats with the flicker, and a sensor that errs
has not quite the same gain in both.
"""


@dataclass(frozen=True)
class FluxScale:
    """What the solver's own fluxes and error bars lack."""

    gains: Array
    """(channel): exp(v), where the star's flux is fitted."""
    spread: float = 0
    """The error of v, which the star shares with its planets."""
    error: float = 0
    """The relative error of the contrasts."""

    @classmethod
    def of(cls, fitted: Fitted) -> "FluxScale":
        problem, theta = fitted.problem, fitted.solution.theta
        experiment, unknowns, ones = problem.experiment, problem.model.unknowns, np.ones(len(problem.stars))
        if "response" not in unknowns:
            return cls(ones)
        error = _MISJUDGED * (1 - fitted.explained_share)
        if "star" not in unknowns:
            return cls(ones, 0, error)
        shown = np.log(problem.stars / np.maximum(theta[unknowns["star"]], 1e-100))
        if sigma := star_prior(experiment):
            weight = 1 / (1 + (sigma / experiment.star_flux / _SPREAD) ** 2)
            variance = weight * shown + (1 - weight) * shown.clip(0, _MOST)
            return cls(np.exp(variance), _SPREAD * (1 - weight) ** 0.5, error)
        # The config's value stands as far as the frames allow, though it may be rough.
        given = states(experiment, "star_flux") or any(one.star_flux for one in experiment.channels or ())
        return cls(np.exp(given * shown.clip(0, _MOST)), _SPREAD, error)

    def applied(self, fit: Estimates) -> Estimates:
        """With every flux as it is through the pupil, and with the errors of their common scale."""
        if not (self.spread or self.error):
            return fit
        factors, shares = np.ones(len(fit.values)), np.zeros((2, len(fit.values)))
        for part in filter(fit.unknowns.__contains__, ("star", "flux", "sky")):
            places = fit.unknowns[part]
            factors[places.T] = self.gains
            shares[0, places], shares[1, places] = self.spread, self.error * (part != "star")
        common = shares * (values := fit.values * factors)
        return replace(
            fit, values=values, covariance=fit.covariance * np.outer(factors, factors) + common.T @ common
        )


def belied_star(fitted: Fitted) -> Finding | None:
    """Where the star's flux is held at a value that no v can reconcile with the frames."""
    solution, unknowns = fitted.solution, fitted.problem.model.unknowns
    if "beyond" not in unknowns:
        return None
    picked = (np.arange(len(unknowns)) == unknowns["beyond"])[None].astype(float)
    variance, formal = (
        solution.theta[unknowns["beyond"]],
        covariance(solution.sums, solution.precision, picked),
    )
    margin = 4 * formal.item() ** 0.5 + 2 * FluxScale.of(fitted).error
    if _CREDIBLE[0] - margin < variance < _CREDIBLE[1] + margin:
        return None
    text = f"the star seems {np.exp(-variance):.3g} times as bright as `star_flux` says"
    return Finding("star_flux", text, {"fit": {"star_flux": True}})
