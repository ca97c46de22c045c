"""The flux of a further source at each position, with all else that is fitted marginalised."""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.solver.covariance import FEWEST_GROUPS, QUIETEST, RUNS_PER_DEGREE, long_run_variance
from millispeckle.solver.matrices import inverse
from millispeckle.solver.rings import ring_mean
from millispeckle.solver.stored import Stored
from millispeckle.solver.sums import Sums

_AT_ONCE = 2048  # positions
_CORE = 1.0  # λ/D around a fitted source within which the maps show it
_PLACES = 24  # independent ones in a ring
_SOURCE = 4  # σ: a position above this may hold a source, whose light is no part of its ring's scatter
_ABSORBED = 1e-3  # a trial source that keeps less of its information is one that the fit already has


@dataclass
class Scores(Stored):
    """Sums over frames and pixels, where T is a trial source's image. Its spectrum is the star's."""

    score: Array
    """(run of frames, position): Σ T W r."""
    own: Array
    """(run of frames, position): Σ T W T."""
    cross: Array
    """(position, unknown): Σ T W J."""
    own_excess: Array
    """(position): by how much the score's variance falls short of `own`, because of the weights' floor."""
    cross_excess: Array
    third: Array
    """(position): the score's third cumulant, from photon noise."""
    fitted_score: Array
    """(run of frames, unknown): Σ J W r."""
    inflation: Array = field(default_factory=lambda: np.zeros(()))
    """Where `own` and `cross` come from probes, the factor by which their noise widens a scatter."""
    prior_own: Array = field(default_factory=lambda: np.zeros(()))
    """(position): what the prior of the pixels' own terms adds to `own`, and below to `cross`."""
    prior_cross: Array = field(default_factory=lambda: np.zeros(()))

    @classmethod
    def empty(cls, runs: int, positions: int, unknowns: int) -> "Scores":
        """Of no frames."""
        score, own = np.zeros((2, runs, positions))
        cross, (excess, third) = np.zeros((positions, unknowns), np.float32), np.zeros((2, positions))
        return cls(score, own, cross, excess, np.zeros(()), third, np.zeros((runs, unknowns)))

    @classmethod
    def joined(cls, parts: list["Scores"]) -> "Scores":
        """Those of several sets of positions, over the same frames."""
        axes = {"score": 1, "own": 1, "cross": 0, "own_excess": 0, "cross_excess": 0, "third": 0}
        each = {name: np.concatenate([getattr(one, name) for one in parts], axes[name]) for name in axes}
        return replace(parts[0], **each)

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(*(getattr(self, item.name) + getattr(other, item.name) for item in fields(self)))


@dataclass(frozen=True)
class Maps:
    """A value for each position. `flux` and `sigma` show the fitted sources; the rest is what they leave."""

    correlation: float
    """Of the noise at neighbouring positions."""
    freedom: float
    """The degrees of freedom of a σ that was measured from the scatter along the sequence; or infinity."""
    flux: Array
    sigma: Array
    residual_flux: Array
    residual_snr: Array
    strength: Array
    """As `residual_snr`, but with the σ that the weights imply, which a source's own light cannot inflate."""
    skewness: Array
    kept: Array
    """The share of a trial source's information that the fitted unknowns leave it."""
    least: Array
    """The share of σ that noise alone makes, with no prior."""

    def scaled(self, factors: Array) -> "Maps":
        """With σ times these."""
        smaller = {name: getattr(self, name) / factors for name in ("residual_snr", "strength", "least")}
        return replace(self, sigma=self.sigma * factors, **smaller)


def make_maps(
    problem: Problem, theta: Array, precision: Array, grid: SkyGrid, sums: Sums, scores: Scores
) -> Maps:
    """About a fit that ends near `theta`, from a pass there. `precision` is the prior's."""
    positions, linear = grid.positions, _Linearised(problem, theta, precision, scores, sums)
    parts = np.split(np.arange(len(positions)), range(_AT_ONCE, len(positions), _AT_ONCE))
    found = np.concatenate([linear.trial(here) for here in parts], axis=1)
    runs, adjacent = len(linear.runs), (np.diff(grid.rows) == 1) & (np.diff(grid.columns) == 0)
    measured = found[-1, :-1][adjacent & np.isfinite(found[-1, :-1])]
    correlation = float(np.median(measured)) if len(measured) and runs >= FEWEST_GROUPS else 0.0
    shown, nearest = found.copy(), np.full(len(positions), np.inf)
    for source, place in enumerate(problem.model.unknowns.value(theta, "position", problem.design.sources)):
        apart = np.linalg.norm(positions - place, axis=1)
        nearest = np.minimum(nearest, apart)
        if len(near := np.flatnonzero((apart <= max(_CORE, grid.step)) & (apart == nearest))):
            shown[:, near] = linear.trial(near, without=source)
    freedom, scatter = (runs / RUNS_PER_DEGREE if linear.sandwich else np.inf), None
    if linear.sandwich and scores.inflation:
        # So few runs measure one position's scatter poorly, and its ring's well.
        ratio = found[4] / np.maximum(found[2], 1e-100) / scores.inflation
        calm = (found[2] > 0) & (np.abs(found[0]) < _SOURCE * np.sqrt(found[3] + found[4]))
        scatter, freedom = ring_mean(np.hypot(*positions.T), ratio, calm), freedom * _PLACES

    def sigmas(rows: Array) -> tuple[Array, Array]:
        _, formal, noise, prior, measured = rows[:5]
        if not linear.sandwich:
            return np.sqrt(formal), np.sqrt(np.maximum(formal - prior, 0))
        noise = np.maximum(measured, formal - prior) if scatter is None else scatter * noise
        # Noise-free frames have no scatter.
        noise = np.where(noise < QUIETEST * (formal - prior), formal - prior, noise)
        return np.sqrt(noise + prior), np.sqrt(np.maximum(noise, 0))

    (sigma, noise), flux = sigmas(found), found[0]
    skewness = scores.third / np.maximum(scores.own.sum(axis=0) - scores.own_excess, 1e-100) ** 1.5
    residuals = flux, flux / sigma, flux / np.sqrt(found[1])
    return Maps(
        correlation, freedom, shown[0], sigmas(shown)[0], *residuals, skewness, found[5], noise / sigma
    )


class _Linearised:
    """The model about a solution, with one trial source at a time as a further unknown."""

    def __init__(self, problem: Problem, theta: Array, precision: Array, scores: Scores, sums: Sums) -> None:
        self._unknowns, self._theta = problem.model.unknowns, theta
        self._scores, self._sums, self._precision = scores, sums, precision
        self._star, self._total = float(problem.stars.mean()), sums.fisher + precision
        self._own, self._cross = scores.own.sum(axis=0) + scores.prior_own, scores.cross + scores.prior_cross
        self._gradient = self._unknowns.gradient(theta, sums.score, precision)
        self.runs = np.flatnonzero(scores.own.any(axis=1))
        self.sandwich = problem.model.correlated and len(self.runs) >= FEWEST_GROUPS
        self._inverses: dict[bytes, Array] = {}

    def trial(self, at: Array, without: int | None = None) -> Array:
        """(7, position): a flux and four variances of it; the share of information kept; a correlation.

        The variances are the formal one, the parts of the information that come from the frames and from the
        priors, and that of the scatter along the sequence. The correlation is that with the next position.
        `without` is a fitted source whose light goes back to the residuals, for the trial source to take.
        """
        scores, unknowns, kept = self._scores, self._unknowns, np.ones(len(self._unknowns), bool)
        if without is not None:
            kept[unknowns["flux"][:, without]] = False
            if "position" in unknowns:
                kept[unknowns["position"][without]] = False
        if (key := kept.tobytes()) not in self._inverses:
            self._inverses = {key: inverse(self._total[np.ix_(kept, kept)])}
        cross, block = self._cross[at][:, kept], np.ix_(kept, kept)
        mimic = (
            cross @ self._inverses[key]
        )  # the change of the fitted unknowns that best imitates a unit flux
        information = self._own[at] - np.sum(mimic * cross, axis=1)
        absorbed = information <= _ABSORBED * self._own[at] + self._star**-2
        information[absorbed] = 1
        score = scores.score[:, at].sum(axis=0) - mimic @ self._gradient[kept]
        if without is not None:
            places = unknowns["flux"][:, without]
            score += (self._cross[at][:, places] - mimic @ self._total[kept][:, places]) @ self._theta[places]
        prior = np.sum(mimic @ self._precision[block] * mimic, axis=1)
        if scores.prior_own.ndim:
            prior += scores.prior_own[at] - 2 * np.sum(mimic * scores.prior_cross[at][:, kept], axis=1)
        prior, own = np.clip(prior, 0, information), scores.own[self.runs][:, at]
        # The score's variance falls short of the information by the excess.
        if scores.cross_excess.ndim:
            mixed = mimic @ self._sums.excess_information[block] - 2 * scores.cross_excess[at][:, kept]
            excess = scores.own_excess[at] + np.sum(mimic * mixed, axis=1)
        else:
            excess = (information - prior) * scores.own_excess[at] / np.maximum(own.sum(axis=0), 1e-100)
        # Whatever the trial source explains is signal, and must not count as scatter.
        influence = scores.score[self.runs][:, at] - scores.fitted_score[self.runs][:, kept] @ mimic.T
        influence -= own * (influence.sum(axis=0) / np.maximum(own.sum(axis=0), 1e-100))
        formal = np.maximum(information - excess, 1e-6 * information)
        # A fit that has run away has no run with any weight.
        measured = long_run_variance(influence) if len(influence) else formal
        rows = np.array([score * information, formal, information - prior, prior, measured]) / information**2
        # Where the frames say nothing, the flux is known as in a fit: to within the star's own.
        rows[:, absorbed] = self._star**2 * np.array([[0], [1], [0], [1], [0]])
        share = np.where(absorbed, 0, information / np.maximum(self._own[at], 1e-100))
        return np.vstack([rows, share, np.r_[_correlations(influence), np.nan]])


def _correlations(influence: Array) -> Array:
    """Of each position's noise with the next one's."""
    unit = influence / np.maximum(np.linalg.norm(influence, axis=0), 1e-300)
    return np.sum(unit[:, :-1] * unit[:, 1:], axis=0)
