"""A finished fit, and what the sky about it says of its model."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.design import Unasked
from millispeckle.fit.drift import found_walk
from millispeckle.fit.maps import Maps, make_maps
from millispeckle.fit.probed_scores import probed_scores
from millispeckle.fit.problem import Problem
from millispeckle.fit.sampling import probe_count
from millispeckle.fit.scatter import Scatter
from millispeckle.fit.sensor import explained_share
from millispeckle.limits import MAX_UNKNOWNS
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.solver.goodness import goodness
from millispeckle.solver.rings import RingNoise
from millispeckle.solver.steps import Solution

_CHANCE = 0.01  # that a model which lacks nothing is taken to lack something
_LEARNT_CHANCE = 0.1  # a learnt halo leaves half as many places to tell by, and is never the whole truth
_QUIET = 0.1  # a map that scatters less than this has frames with no noise
_RIPPLES = 600  # for 1000 frames. They grow so that their matrices take about as long as the frames


@dataclass(frozen=True)
class Fitted:
    """A solution, with the noise of the sky about it."""

    problem: Problem
    solution: Solution
    physical: "Fitted | None" = None
    """The fit of the physical model alone, where this one has gone on from it."""
    rival: "Fitted | None" = None
    """The fit with terms for each pixel, where they describe the frames but leave the sky noisier."""

    @property
    def positions(self) -> Array:
        """(source, xy)."""
        return self.problem.model.unknowns.value(self.solution.theta, "position", self.problem.design.sources)

    @property
    def values(self) -> dict[str, float]:
        """Of the unknowns, by name."""
        return dict(zip(self.problem.model.unknowns.names, self.solution.theta, strict=True))

    @cached_property
    def explained_share(self) -> float:
        """Of the speckles, by a learnt sensor's record."""
        return explained_share(self.problem, self.solution)

    def maps(self, grid: SkyGrid, final: bool) -> Maps:
        """With formal error bars, which `final` makes good to 2%."""
        problem, solution = self.problem, self.solution
        count = probe_count(problem.model, final)
        sums, scores = probed_scores(problem, solution, grid.positions, count)
        if final:
            self.forget_probes()
        return make_maps(problem, solution.last_pass[0], solution.precision, grid, sums, scores)

    def forget_probes(self) -> None:
        """They take much memory, and only save a map some time."""
        self.solution.last_pass[1].draws = None

    @cached_property
    def scatter(self) -> Scatter | None:
        """Of the sky about it."""
        return Scatter.of(self.problem, self.solution.sums, self.positions, partial(self.maps, final=False))

    @cached_property
    def noise(self) -> RingNoise | None:
        """The scatter by which to scale formal error bars; None where those hold."""
        if self.scatter is None:
            return None
        noise = self.scatter.noise
        # Where the sensor errs there is no exact bound, and the priors of its halo may be far too wide.
        wide = self.problem.model.correlated and noise.chance_below < _CHANCE and noise.scatter.min() > _QUIET
        return noise if self.excess or self.problem.pixels or self.rival or wide else None

    @property
    def excess(self) -> bool:
        """Whether the sky scatters more than the noise can explain."""
        if self.scatter is None:
            return False
        if not self.problem.experiment.learns_sensor():
            return self.scatter.noise.chance < _CHANCE
        # A learnt halo can hide from the map what the residual image shows.
        return self.scatter.noise.chance < _LEARNT_CHANCE or goodness(self.solution.sums, True).too_large

    def undeclared_scatter(self, position: Array) -> float:
        """The scatter at (xy) above 1 that error bars leave out, since chance could explain it."""
        return (
            max(self.scatter.noise.scatter_at(position[None])[0], 1) if self.scatter and not self.noise else 1
        )

    @property
    def shows_source(self) -> bool:
        """Whether a further source stands out of its ring."""
        return bool(self.scatter and self.scatter.shows_source)

    @cached_property
    def unasked(self) -> Unasked:
        """What the frames show of the aberration, and the model lacks."""
        if self.scatter is None:
            return Unasked()
        problem, sums = self.problem, self.solution.last_pass[1]
        # Frames with less noise than their weights assume, such as a simulation's, show less than that noise.
        quiet = goodness(sums).chi2 < _QUIET and self.scatter.noise.scatter.mean() > _QUIET
        # A learnt sensor's record has no fine residual for them to beat against, and its halo has the rest.
        fine = problem.design.aberration.basis.auto and not problem.experiment.learns_sensor()
        count = min(_RIPPLES * (len(problem.recording) / 1000) ** 0.4, MAX_UNKNOWNS - len(sums.score))
        return Unasked(found_walk(problem, sums), int(count) if fine and (self.excess or quiet) else 0)

    @property
    def lacks(self) -> bool:
        """Whether the frames hold more than the model, or the fit was cut short for fear that they do."""
        problem = self.problem
        cut_short = problem.sampled and problem.allows and not self.solution.converged
        return self.excess or any(self.unasked) or self.uneven or cut_short

    @property
    def uneven(self) -> bool:
        """Whether the flat is to be learnt, and the residuals are large enough for its errors to matter."""
        learnt = self.scatter and self.problem.experiment.calibrates("flat")
        return bool(learnt and goodness(self.solution.sums).too_large)

    def factors(self, positions: Array, least: Array) -> Array:
        """On the formal error bars at (position, xy). They stay at `least` times those, or more."""
        return np.maximum(self.noise.scatter_at(positions), least) if self.noise else np.ones(len(positions))
