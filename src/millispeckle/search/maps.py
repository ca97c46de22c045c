"""The flux of a further source at each position, with all else that is fitted marginalised."""

from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.search.scores import Scores
from millispeckle.solver.covariance import FEWEST_GROUPS, long_run_variance
from millispeckle.solver.matrices import inverse
from millispeckle.solver.probes import inflation, mended
from millispeckle.solver.sums import Sums

_AT_ONCE = 2048  # positions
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


def make_maps(
    problem: Problem, theta: Array, precision: Array, grid: SkyGrid, sums: Sums, scores: Scores
) -> Maps:
    """About a fit that ends near `theta`, from a pass there. `precision` is the prior's."""
    positions, parts, correlations = grid.positions, [], []
    sources = problem.model.unknowns.value(theta, "position", problem.design.sources)
    linear = (_Probed if scores.probed.ndim else _Linearised)(problem, theta, precision, scores, sums)
    for start in range(0, len(positions), _AT_ONCE):
        here = np.arange(start, min(start + _AT_ONCE, len(positions)))
        flux, sigma, formal, influence = linear.flux(here)
        residuals = [flux.copy(), flux / sigma, flux / formal]
        if len(sources):
            distance = np.linalg.norm(positions[here, None] - sources, axis=-1)
            nearest = np.where(distance.min(axis=1) <= max(_CORE, grid.step), distance.argmin(axis=1), -1)
            for source in np.unique(nearest[nearest >= 0]):
                near = nearest == source
                flux[near], sigma[near], _, _ = linear.flux(here[near], without=source)
        variance = np.maximum(scores.own[:, here].sum(axis=0) - scores.own_slack[here], 1e-100)
        parts.append([flux, sigma, *residuals, scores.third[here] / variance**1.5])
        adjacent = (np.diff(grid.rows[here]) == 1) & (np.diff(grid.columns[here]) == 0)
        correlations.append(_correlations(influence)[adjacent])
    runs, measured = len(influence), np.concatenate(correlations)
    correlation = float(np.median(measured)) if len(measured) and runs >= FEWEST_GROUPS else 0.0
    return Maps(correlation, runs if linear.sandwich else None, *np.concatenate(parts, axis=1))


class _Linearised:
    """The model about a solution, with one trial source at a time as a further unknown."""

    def __init__(self, problem: Problem, theta: Array, precision: Array, scores: Scores, sums: Sums) -> None:
        self._unknowns, self._theta = problem.model.unknowns, theta
        self._scores, self._sums, self._precision = scores, sums, precision
        self._star = float(problem.stars.mean())
        self._own, self._cross, self._score = scores.own.sum(axis=0), scores.cross, scores.score.sum(axis=0)
        self._gradient = sums.score - precision @ (theta - self._unknowns.start)
        self.sandwich = problem.model.correlated and np.count_nonzero(scores.own.any(axis=1)) >= FEWEST_GROUPS
        self._inverses: dict[bytes, Array] = {}

    def _imitated(self, at: Array, kept: Array) -> tuple[Array, Array]:
        """The change of the fitted unknowns that best imitates a unit flux, and the information left."""
        if (key := kept.tobytes()) not in self._inverses:
            self._inverses = {key: inverse((self._sums.fisher + self._precision)[np.ix_(kept, kept)])}
        cross = self._cross[at][:, kept]
        mimic = cross @ self._inverses[key]
        return mimic, self._own[at] - np.sum(mimic * cross, axis=1)

    def _restored(self, at: Array, kept: Array, mimic: Array, source: int, fluxes: Array) -> Array:
        """What a fitted source of these fluxes adds to the scores, with its light back in the residuals."""
        places = self._unknowns["flux"][:, source]
        return self._cross[at][:, places] @ fluxes - mimic @ (self._sums.fisher[kept][:, places] @ fluxes)

    def _formal(self, at: Array, kept: Array, mimic: Array, information: Array) -> Array:
        """The score's variance, which falls short of the information by the slack."""
        scores, slack = self._scores, self._sums.slack[np.ix_(kept, kept)]
        mixed = np.sum(mimic * (mimic @ slack - 2 * scores.cross_slack[at][:, kept]), axis=1)
        return information - scores.own_slack[at] - mixed

    def _runs(self, at: Array) -> Array:
        """(run, position): the scores."""
        return self._scores.score[:, at]

    def flux(self, at: Array, without: int | None = None) -> tuple[Array, Array, Array, Array]:
        """The flux, its σ, the σ that the weights imply, and each run's share of the noise.

        `without` is a fitted source whose light goes back to the residuals, for the trial source to take.
        """
        scores, unknowns, kept = self._scores, self._unknowns, np.ones(len(self._unknowns), bool)
        if without is not None:
            kept[unknowns["flux"][:, without]] = False
            if "position" in unknowns:
                kept[unknowns["position"][without]] = False
        mimic, information = self._imitated(at, kept)
        absorbed = information <= _ABSORBED * self._own[at] + self._star**-2
        information[absorbed] = 1
        score = self._score[at] - mimic @ self._gradient[kept]
        if without is not None:
            score += self._restored(at, kept, mimic, without, self._theta[unknowns["flux"][:, without]])
        formal = variance = np.maximum(self._formal(at, kept, mimic, information), 1e-6 * information)
        # Whatever the trial source explains is signal, and must not count as scatter.
        influence, own = self._runs(at) - scores.fitted_score[:, kept] @ mimic.T, scores.own[:, at]
        influence -= own * (influence.sum(axis=0) / np.where(absorbed, 1, own.sum(axis=0)))
        influence = influence[scores.own.any(axis=1)]
        if self.sandwich:
            prior = np.sum(mimic @ self._precision[np.ix_(kept, kept)] * mimic, axis=1)
            variance = np.maximum(long_run_variance(influence) + prior, formal)
        # Where the frames say nothing, the flux is known as in a fit: to within the star's own.
        sigma, implied = (
            np.where(absorbed, self._star, np.sqrt(v) / information) for v in (variance, formal)
        )
        return np.where(absorbed, 0, score / information), sigma, implied, influence


class _Probed(_Linearised):
    """For `quick` scores. The probes tell which share of each trial source's information the fit takes."""

    def __init__(self, problem: Problem, theta: Array, precision: Array, scores: Scores, sums: Sums) -> None:
        super().__init__(problem, theta, precision, scores, mended(sums, precision))
        steady, factor = np.maximum(self._own, 1e-100), inflation(sums, precision)
        own = np.maximum(steady + scores.flicker[1], steady / 2)
        squared = own / np.maximum(scores.probed[0], 1e-100)
        self._score, self._own = self._score + scores.flicker[0], factor * squared * scores.probed[1]
        self._cross = scores.cross * (factor * np.sqrt(squared))[:, None]
        self._noisy, self._widening = 1 - scores.own_slack / steady, np.sqrt(own / steady)
        self._spectrum = problem.stars / problem.stars.mean()

    def _restored(self, at: Array, kept: Array, mimic: Array, source: int, fluxes: Array) -> Array:
        """Scaled so that a trial source at the fitted one's very place takes all its light."""
        place = np.array([source - self._unknowns["flux"].shape[1]])
        alike, information = self._imitated(place, kept)
        taken = super()._restored(place, kept, alike, source, self._spectrum)
        return super()._restored(at, kept, mimic, source, fluxes) * (information / np.maximum(taken, 1e-100))

    def _formal(self, at: Array, kept: Array, mimic: Array, information: Array) -> Array:
        return information * self._noisy[at]

    def _runs(self, at: Array) -> Array:
        return self._scores.score[:, at] * self._widening[at]


def _correlations(influence: Array) -> Array:
    """Of each position's noise with the next one's."""
    unit = influence / np.maximum(np.linalg.norm(influence, axis=0), 1e-300)
    return np.sum(unit[:, :-1] * unit[:, 1:], axis=0)
