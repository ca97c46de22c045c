"""The flux of a further source at each position, with all else that is fitted marginalised."""

from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.search.scores import Scores, passes, score_pass
from millispeckle.solver.covariance import FEWEST_GROUPS, long_run_variance
from millispeckle.solver.matrices import inverse
from millispeckle.solver.steps import Request
from millispeckle.solver.sums import Sums

_CORE = 1.0  # λ/D around a fitted source within which the maps show it
_ABSORBED = 1e-3  # a trial source that keeps less of its information is one that the fit already has


@dataclass(frozen=True)
class Maps:
    """A value for each position. `flux` and `sigma` show the fitted sources; the rest is what they leave."""

    correlation: float
    """Of the noise at neighbouring positions."""
    runs: int | None
    """Runs of frames from whose scatter σ was measured; None where it comes from photon statistics."""
    flux: Array
    sigma: Array
    residual_flux: Array
    residual_snr: Array
    strength: Array
    """As `residual_snr`, but with the σ that the weights imply, which a source's own light cannot inflate."""
    skewness: Array


def make_maps(problem: Problem, request: Request, precision: Array, grid: SkyGrid) -> tuple[Maps, Sums]:
    """The maps about a fit that ends near the request, and its full sums. `precision` is the prior's."""
    positions, unknowns, theta = grid.positions, problem.model.unknowns, request.theta
    sources = unknowns.value(theta, "position", problem.design.sources)
    parts, correlations = [], []
    for batches in passes(problem, positions):
        scores, sums = score_pass(problem, request, [positions[batch] for batch in batches])
        linear = _Linearised(problem, theta, precision, scores, sums)
        here = slice(batches[0].start, batches[-1].stop)
        flux, sigma, formal, influence = linear.flux(slice(None))
        residuals = [flux.copy(), flux / sigma, flux / formal]
        if len(sources):
            distance = np.linalg.norm(positions[here, None] - sources, axis=-1)
            nearest = np.where(distance.min(axis=1) <= max(_CORE, grid.step), distance.argmin(axis=1), -1)
            for source in np.unique(nearest[nearest >= 0]):
                near = nearest == source
                flux[near], sigma[near], _, _ = linear.flux(near, without=source)
        variance = np.maximum(linear.own - scores.own_slack, 1e-100)
        parts.append([flux, sigma, *residuals, scores.third / variance**1.5])
        adjacent = (np.diff(grid.rows[here]) == 1) & (np.diff(grid.columns[here]) == 0)
        correlations.append(_correlations(influence)[adjacent])
    runs, measured = len(influence), np.concatenate(correlations)
    correlation = float(np.median(measured)) if len(measured) and runs >= FEWEST_GROUPS else 0.0
    return Maps(correlation, runs if linear.sandwich else None, *np.concatenate(parts, axis=1)), sums


class _Linearised:
    """The model about a solution, with one trial source at a time as a further unknown."""

    def __init__(self, problem: Problem, theta: Array, precision: Array, scores: Scores, sums: Sums) -> None:
        self._unknowns, self._theta = problem.model.unknowns, theta
        self._scores, self._sums, self._precision = scores, sums, precision
        self._star = float(problem.stars.mean())
        self.own = scores.own.sum(axis=0)
        self._gradient = sums.score - precision @ (theta - self._unknowns.start)
        self.sandwich = problem.model.correlated and np.count_nonzero(scores.own.any(axis=1)) >= FEWEST_GROUPS

    def flux(self, at: Array | slice, without: int | None = None) -> tuple[Array, Array, Array, Array]:
        """The flux, its σ, the σ that the weights imply, and each run's share of the noise.

        `without` is a fitted source whose light goes back to the residuals, for the trial source to take.
        """
        scores, sums, unknowns = self._scores, self._sums, self._unknowns
        kept, restored = np.ones(len(unknowns), bool), np.zeros(len(unknowns))
        if without is not None:
            places = unknowns["flux"][:, without]
            kept[places], restored[places] = False, self._theta[places]
            if "position" in unknowns:
                kept[unknowns["position"][without]] = False
        block = np.ix_(kept, kept)
        curvature = (sums.fisher + self._precision)[block]
        own, cross = self.own[at], scores.cross[at]
        # The change of the fitted unknowns that best imitates a source of unit flux.
        mimic = cross[:, kept] @ inverse(curvature)
        information = own - np.sum(mimic * cross[:, kept], axis=1)
        absorbed = information <= _ABSORBED * own + self._star**-2
        information[absorbed] = 1
        left = scores.score[:, at].sum(axis=0) - mimic @ self._gradient[kept]
        score = left + cross @ restored - mimic @ (sums.fisher @ restored)[kept]
        slack = scores.own_slack[at] + np.sum(
            mimic * (mimic @ sums.slack[block] - 2 * scores.cross_slack[at][:, kept]), axis=1
        )
        formal = variance = np.maximum(information - slack, 1e-6 * information)
        # Whatever the trial source explains is signal, and must not count as scatter.
        influence = scores.score[:, at] - scores.fitted_score[:, kept] @ mimic.T
        influence -= scores.own[:, at] * (influence.sum(axis=0) / np.where(absorbed, 1, own))
        influence = influence[scores.own.any(axis=1)]
        if self.sandwich:
            prior = np.sum(mimic @ self._precision[block] * mimic, axis=1)
            variance = np.maximum(long_run_variance(influence) + prior, formal)
        # Where the frames say nothing, the flux is known as in a fit: to within the star's own.
        sigma, implied = (
            np.where(absorbed, self._star, np.sqrt(v) / information) for v in (variance, formal)
        )
        return np.where(absorbed, 0, score / information), sigma, implied, influence


def _correlations(influence: Array) -> Array:
    """Of each position's noise with the next one's."""
    unit = influence / np.maximum(np.linalg.norm(influence, axis=0), 1e-300)
    return np.sum(unit[:, :-1] * unit[:, 1:], axis=0)
