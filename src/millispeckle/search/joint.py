"""The fit of the aberration together with the known sources and the candidates so far."""

from dataclasses import dataclass, replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.base import Point
from millispeckle.fit.fitter import Request, Start
from millispeckle.fit.problem import Problem
from millispeckle.fit.screening import cleaned
from millispeckle.instrument.parts import Instrument
from millispeckle.model.exact import ExactModel
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.recording import Recording
from millispeckle.search.fitter import MappingFitter
from millispeckle.search.maps import Maps
from millispeckle.solver.covariance import covariance
from millispeckle.solver.matrices import inverse
from millispeckle.solver.steps import Solution, screened

_PINNED = 1e-6  # λ/D by which a known source may move
_CORE = 1.0  # λ/D
_CLEARLY = 4  # in χ²
_FISHER_FRAMES = 128


@dataclass(frozen=True)
class Joint:
    """A finished fit, and the maps about it. The known sources come first, then the candidates."""

    problem: Problem
    solution: Solution
    maps: Maps
    known: int

    @property
    def positions(self) -> Array:
        """(source, xy)."""
        return self.problem.model.unknowns.value(self.solution.theta, "position", self.problem.design.sources)

    @property
    def fluxes(self) -> Array:
        """(channel, source)."""
        return self.solution.theta[self.problem.model.unknowns["flux"]]

    def one_pixel(self, position: Array, snr: float) -> Array | None:
        """A mask of the pixel that alone explains a peak of the map clearly better than a source does."""
        problem, sums, model = self.problem, self.solution.sums, self.problem.model
        if self.solution.outliers is None or not isinstance(model, ExactModel):
            return None
        rho_y, rho_x = model.scene(self.solution.theta).axes
        radius, near = np.hypot.outer(rho_y, rho_x), np.hypot.outer(rho_y - position[1], rho_x - position[0])
        # In a turning field the position sweeps a ring.
        near = np.abs(radius - np.hypot(*position)) if problem.experiment.rotation else near
        sigmas = np.where(near.ravel() < _CORE, sums.pull / np.sqrt(np.maximum(sums.pull_weight, 1e-100)), 0)
        return sigmas == sigmas.max() if sigmas.max() > np.sqrt(snr**2 + _CLEARLY) else None

    def significance(self) -> Array:
        """Each candidate's flux over its σ. Channels are combined as in the maps, for the star's spectrum."""
        solution, stars, out = self.solution, self.problem.stars, []
        for places in self.problem.model.unknowns["flux"].T[self.known :]:
            picked = (places[:, None] == np.arange(len(solution.theta))).astype(float)
            weights = inverse(covariance(solution.sums, solution.precision, picked)) @ stars
            out.append(weights @ solution.theta[places] / np.sqrt(weights @ stars))
        return np.array(out)


class JointFitter:
    """Each fit but the first starts from the one before."""

    def __init__(self, instrument: Instrument, recording: Recording, grid: SkyGrid) -> None:
        self._instrument, self._recording, self._grid = instrument, recording, grid
        self._experiment = instrument.experiment

    def first(self) -> Joint:
        """With no candidates."""
        return self._finish(MappingFitter(self._instrument, self._recording, self._grid), None)

    def adding(self, before: Joint, place: int) -> Joint:
        """With one more candidate, which starts at a position of the grid."""
        stars = before.problem.stars
        flux = before.maps.residual_flux[place] * stars / stars.mean()
        positions = np.vstack([before.positions, self._grid.positions[place]])
        return self._refit(before, positions, np.column_stack([before.fluxes, flux]))

    def dropping(self, before: Joint, candidate: int) -> Joint:
        """With one fewer."""
        source = before.known + candidate
        return self._refit(
            before, np.delete(before.positions, source, 0), np.delete(before.fluxes, source, 1)
        )

    def without_pixel(self, before: Joint, pixel: Array) -> Joint:
        """With more bad pixels, as a mask (channel, pixel)."""
        return self._refit(before, before.positions, before.fluxes, pixel)

    def _refit(self, before: Joint, positions: Array, fluxes: Array, bad: Array | bool = False) -> Joint:
        given, known = self._experiment, before.known
        sources = (*(given.fit_sources or ()), *(Point(x=x, y=y) for x, y in positions[known:]))
        changes = {"fit_sources": sources, "fit": given.fit.replace(positions=True)}
        fitter = MappingFitter(
            self._instrument.varied(given.model_copy(update=changes)), self._recording, self._grid
        )
        problem, unknowns = fitter.problem, fitter.problem.model.unknowns
        if known and not given.fit.positions:
            unknowns.constrain(unknowns["position"][:known].ravel(), np.eye(2 * known) / _PINNED**2)
        earlier = dict(zip(before.problem.model.unknowns.names, before.solution.theta, strict=True))
        theta = np.array([earlier.get(name, 0.0) for name in unknowns.names])
        theta[unknowns["flux"]] = fluxes
        if len(positions):
            theta[unknowns["position"]] = positions
        rows = problem.spread(_FISHER_FRAMES)
        rules, chunks = cleaned(problem, problem.model, theta, list(problem.chunks(rows)), problem.weighting)
        earlier_rules = before.solution.outliers
        if rules and earlier_rules:
            rules = replace(rules, bad=earlier_rules.bad | bad)
        request = screened(Request(theta, True), rules)
        fisher = problem.sums(request, chunks).fisher * (len(problem.recording) / len(rows))
        return self._finish(fitter, Start(theta, fisher, request.limits, request.bad))

    def _finish(self, fitter: MappingFitter, start: Start | None) -> Joint:
        return Joint(fitter.problem, *fitter.solve_and_map(start), len(self._experiment.fitted_positions))
