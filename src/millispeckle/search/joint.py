"""The fit of the aberration together with the known sources and the candidates so far."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.base import Point
from millispeckle.fit.allowance import allowing, allowing_like
from millispeckle.fit.cold_start import nearer
from millispeckle.fit.error_budget import flux_covariance, source_factors
from millispeckle.fit.fitted import Fitted
from millispeckle.fit.fitter import Request, Start
from millispeckle.fit.maps import Maps
from millispeckle.fit.problem import Problem
from millispeckle.fit.result import check_finite
from millispeckle.fit.screening import cleaned
from millispeckle.instrument.parts import Instrument
from millispeckle.model.exact import ExactModel
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.recording import Recording
from millispeckle.search.fitter import MappingFitter, Passes
from millispeckle.solver.goodness import goodness
from millispeckle.solver.matrices import inverse
from millispeckle.solver.steps import Solution, screened
from millispeckle.threads import reserved

NO_CANDIDATES = np.zeros(())
"""Those of the first fit, whose sources stay where the config has them."""

LOCATED = 5
"""The signal-to-noise from which a known source's position is fitted. A fainter one would wander to noise."""

_PINNED = 1e-6  # λ/D by which a known source may move
_CORE = 1.0  # λ/D
_CLEARLY = 4  # in χ²
_FISHER_FRAMES = 128


@dataclass(frozen=True)
class Joint:
    """A finished fit, and the maps about it. The known sources come first, then the candidates."""

    fitted: Fitted
    fitter: MappingFitter
    known: int
    allowed: bool = False
    """Whether it has been asked to allow for what its model lacks."""

    @cached_property
    def maps(self) -> Maps:
        return self.fitter.maps(self.fitted)

    @property
    def problem(self) -> Problem:
        return self.fitted.problem

    @property
    def solution(self) -> Solution:
        return self.fitted.solution

    @property
    def positions(self) -> Array:
        """(source, xy)."""
        return self.fitted.positions

    def allowing(self, like: Fitted | None = None, sources: dict[str, float] | None = None) -> "Joint":
        """See `fit.allowance`."""
        with reserved(len(self.solution.theta)):
            fitted = allowing_like(self.fitted, like, sources or {}) if like else allowing(self.fitted)
        joint = replace(self, fitted=fitted, allowed=True)
        if fitted is self.fitted and "maps" in vars(self):
            vars(joint)["maps"] = self.maps
        return joint

    @property
    def fluxes(self) -> Array:
        """(channel, source)."""
        return self.solution.theta[self.problem.model.unknowns["flux"]]

    def near(self, position: Array) -> Array:
        """(pixel): those under the core of a source there. In a turning field it sweeps a ring."""
        assert isinstance(self.problem.model, ExactModel)
        rho_y, rho_x = self.problem.model.scene(self.solution.theta).axes
        if self.problem.experiment.rotation:
            return np.abs(np.hypot.outer(rho_y, rho_x) - np.hypot(*position)).ravel() < _CORE
        return np.hypot.outer(rho_y - position[1], rho_x - position[0]).ravel() < _CORE

    @property
    def bad(self) -> Array:
        """(channel, pixel) that were found bad."""
        rules = self.solution.outliers
        return np.broadcast_to(rules.bad if rules else False, self.problem.shape)

    def one_pixel(self, position: Array, snr: float) -> Array | None:
        """A mask of the pixel that alone explains a peak of the map clearly better than a source does."""
        sums = self.solution.sums
        if self.solution.outliers is None:
            return None
        sigmas = sums.weighted_residual / np.sqrt(np.maximum(sums.weight, 1e-100)) * self.near(position)
        snr *= self.fitted.factors(position[None], np.ones(1))[0]  # the pixels' are formal
        return sigmas == sigmas.max() if sigmas.max() > np.sqrt(snr**2 + _CLEARLY) else None

    def significance(self, known: bool = False) -> Array:
        """Each candidate's flux over its σ, or each `known` source's. Channels add as in the maps."""
        (spread, variance), stars, out = flux_covariance(self.fitted), self.problem.stars, []
        factors = source_factors(self.fitted, variance)
        for source in range(self.known) if known else range(self.known, len(spread)):
            weights = inverse(spread[source, :, source]) @ stars / factors[source] ** 2
            out.append(weights @ self.fluxes[:, source] / np.sqrt(weights @ stars))
        return np.array(out)


class JointFitter:
    """Each fit but the first starts from the one before."""

    def __init__(self, instrument: Instrument, recording: Recording, grid: SkyGrid, passes: Passes) -> None:
        self._instrument, self._recording, self.grid = instrument, recording, grid
        self._experiment, self._passes = instrument.experiment, passes

    def fitter(self, candidates: Array, freed: Array = NO_CANDIDATES) -> MappingFitter:
        """With candidates that start at (candidate, xy); or `NO_CANDIDATES`. See `Pass.freed`."""
        given = experiment = self._experiment
        if candidates.ndim:
            sources = (*(given.fit_sources or ()), *(Point(x=x, y=y) for x, y in candidates))
            experiment = given.model_copy(
                update={"fit_sources": sources, "fit": given.fit.replace(positions=True)}
            )
        fitter = MappingFitter(self._instrument.varied(experiment), self._recording, self.grid, self._passes)
        fitter.candidates, fitter.freed, unknowns = candidates, freed, fitter.problem.model.unknowns
        pinned = np.flatnonzero(np.broadcast_to(freed == 0, len(given.fitted_positions)))
        if candidates.ndim and len(pinned) and not given.fit.positions:
            unknowns.constrain(unknowns["position"][pinned].ravel(), np.eye(2 * len(pinned)) / _PINNED**2)
        return fitter

    def first(self, start: Start | None = None) -> Joint:
        """With no candidates, by default from a cold start."""
        return self._finish(self.fitter(NO_CANDIDATES), start)

    def freeing(self, before: Joint) -> Joint:
        """With the positions fitted of the known sources that are bright enough to show theirs."""
        freed = 1.0 * (before.significance(known=True) > LOCATED)
        if self._experiment.fit.positions or not freed.any():
            return before
        return self._refit(before, before.positions, before.fluxes, before.bad, freed)

    def adding(self, before: Joint, places: list[int]) -> Joint:
        """With more candidates, each of which starts at the peak beside a position of the grid."""
        stars = before.problem.stars
        fluxes = np.outer(stars / stars.mean(), before.maps.residual_flux[places])
        summits = [self.grid.summit(before.maps.strength, place) for place in places]
        # Their light may have passed for bad pixels: under a core, or anywhere if it spoilt the whole fit.
        near = np.any([before.near(summit) for summit in summits], axis=0)
        bad = before.bad & ~near & (not goodness(before.solution.sums).too_large)
        return self._refit(
            before, np.vstack([before.positions, *summits]), np.hstack([before.fluxes, fluxes]), bad
        )

    def dropping(self, before: Joint, candidate: int) -> Joint:
        """With one fewer."""
        source = before.known + candidate
        return self._refit(
            before, np.delete(before.positions, source, 0), np.delete(before.fluxes, source, 1), before.bad
        )

    def without_pixel(self, before: Joint, pixel: Array) -> Joint:
        """With more bad pixels, as a mask (channel, pixel)."""
        return self._refit(before, before.positions, before.fluxes, before.bad | pixel)

    def _refit(
        self, before: Joint, positions: Array, fluxes: Array, bad: Array, freed: Array | None = None
    ) -> Joint:
        fitter = self.fitter(positions[before.known :], before.fitter.freed if freed is None else freed)
        problem, unknowns = fitter.problem, fitter.problem.model.unknowns
        physical = before.fitted.physical or before.fitted
        theta = unknowns.taken_from(physical.problem.model.unknowns, physical.solution.theta)
        theta[unknowns["flux"]] = fluxes
        if len(positions):
            theta[unknowns["position"]] = positions
        chunks = list(problem.chunks(problem.spread(_FISHER_FRAMES)))
        rules = cleaned(problem, problem.model, theta, chunks, problem.weighting)[0]
        request = screened(Request(theta, True), rules and replace(rules, bad=bad))
        fisher = problem.rough_fisher(request, before.solution.strengths, _FISHER_FRAMES)
        start = Start(theta, fisher, **request.learnt)
        joint = self._finish(
            fitter, nearer(problem, start, chunks) if len(positions) > len(before.positions) else start
        )
        if not before.fitted.physical:
            return joint.allowing() if before.allowed else joint
        own = np.concatenate([unknowns[part].ravel() for part in ("flux", "position") if part in unknowns])
        sources = {unknowns.names[place]: float(theta[place]) for place in own}
        return joint.allowing(before.fitted, sources)

    def _finish(self, fitter: MappingFitter, start: Start | None) -> Joint:
        check_finite(solution := fitter.solve(start))
        return Joint(Fitted(fitter.problem, solution), fitter, len(self._experiment.fitted_positions))
