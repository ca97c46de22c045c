"""Allowing for what the model lacks.

Whatever it lacks shows in a map of trial sources as more scatter than the noise can explain. The fit then
goes on with terms for each pixel beside the physical model, and with a drift where there is one. The scatter
that is left, ring by ring, scales the sources' error bars.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.scan import Scan
from millispeckle.errors import InputError
from millispeckle.fit.design import Unasked
from millispeckle.fit.drift import found_walk
from millispeckle.fit.maps import Maps, make_maps
from millispeckle.fit.pixel_priors import pixel_terms
from millispeckle.fit.probed_scores import probed_scores
from millispeckle.fit.problem import Problem
from millispeckle.fit.sample import Sample
from millispeckle.fit.sampling import probe_count
from millispeckle.fit.sensor import explained_share
from millispeckle.instrument.camera import camera_reach
from millispeckle.instrument.trial_grid import scan_grid
from millispeckle.limits import MAX_UNKNOWNS
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.solver.goodness import goodness
from millispeckle.solver.rings import RingNoise, as_gaussian, noise_beside_sources
from millispeckle.solver.steps import Request, Solution, run, screened, solve, solve_screened, under

_STEP, _ACROSS = 0.7, 24  # λ/D between the trial sources, and the most across: more would tell little more
_CHANCE = 0.01  # that a model which lacks nothing is taken to lack something
_LEARNT_CHANCE = 0.1  # a learnt halo leaves half as many places to tell by, and is never the whole truth
_QUIET = 0.1  # a map that scatters less than this has frames with no noise
_SOURCE = 4.4  # σ, which noise passes in about one such map of a thousand
_TOLERANCE, _STEPS = 1.0, 12  # σ: beside pixels' terms, faint modes creep on without moving a flux
_ROUGH = 4.0  # σ: the last step of a fit that only serves to learn the widths
_RIPPLES = 600  # for 1000 frames. They grow so that their matrices take about as long as the frames


class _Survey(NamedTuple):
    """A coarse map of trial sources at `positions`, and its noise."""

    maps: Maps
    noise: RingNoise
    positions: Array


@dataclass(frozen=True)
class Fitted:
    """A solution, with the noise of the sky about it."""

    problem: Problem
    solution: Solution
    physical: "Fitted | None" = None
    """The fit of the physical model alone, where this one has gone on from it."""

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
    def _survey(self) -> _Survey | None:
        problem, sums = self.problem, self.solution.sums
        if not (problem.allows and sums.finite and sums.run_frames.ndim):
            return None
        if sums.run_frames[:, 0].sum() < sums.residual_frames.max() - 0.5:  # a saved past that kept no runs
            return None
        if not len(problem.recording.with_values(8)):  # a sequential fit's latest are all blank
            return None
        step = max(_STEP, 2 * max(camera_reach(problem.experiment)) / _ACROSS)
        try:
            grid = scan_grid(problem.experiment.model_copy(update={"scan": Scan(step=step)}), problem.span)
        except InputError:  # the camera sees no sky
            return None
        maps = self.maps(grid, False)
        snr = np.where(maps.residual_snr != 0, maps.residual_snr, np.nan)
        mirrored = problem.experiment.learns_sensor()
        noise = noise_beside_sources(grid.positions, snr, self.positions, mirrored)
        return _Survey(maps, noise, grid.positions)

    @cached_property
    def noise(self) -> RingNoise | None:
        """The scatter by which to scale formal error bars; None where those hold."""
        if self._survey is None:
            return None
        noise = self._survey.noise
        # Where the sensor errs there is no exact bound, and the priors of its halo may be far too wide.
        wide = self.problem.model.correlated and noise.chance_below < _CHANCE and noise.scatter.min() > _QUIET
        return noise if self._excess or self.problem.pixels or wide else None

    @property
    def _excess(self) -> bool:
        learnt = self.problem.experiment.learns_sensor()
        return self._survey is not None and self._survey.noise.chance < (
            _LEARNT_CHANCE if learnt else _CHANCE
        )

    def undeclared_scatter(self, position: Array) -> float:
        """The scatter at (xy) above 1 that error bars leave out, since chance could explain it."""
        return (
            max(self._survey.noise.scatter_at(position[None])[0], 1) if self._survey and not self.noise else 1
        )

    @property
    def shows_source(self) -> bool:
        """Whether a further source stands out of its ring."""
        if self._survey is None:
            return False
        maps, noise, positions = self._survey
        snr = as_gaussian(maps.residual_snr / noise.scatter_at(positions), noise.freedom_at(positions))
        return bool(snr.max() > _SOURCE)

    @cached_property
    def _unasked(self) -> Unasked:
        if self._survey is None:
            return Unasked()
        problem, sums = self.problem, self.solution.last_pass[1]
        # Frames with less noise than their weights assume, such as a simulation's, show less than that noise.
        quiet = goodness(sums).chi2 < _QUIET and self._survey.noise.scatter.mean() > _QUIET
        # A learnt sensor's record has no fine residual for them to beat against, and its halo has the rest.
        fine = problem.design.aberration.basis.auto and not problem.experiment.learns_sensor()
        count = min(_RIPPLES * (len(problem.recording) / 1000) ** 0.4, MAX_UNKNOWNS - len(sums.score))
        return Unasked(found_walk(problem, sums), int(count) if fine and (self._excess or quiet) else 0)

    @property
    def lacks(self) -> bool:
        """Whether the frames hold more than the model, or the fit was cut short for fear that they do."""
        problem = self.problem
        cut_short = problem.sampled and problem.allows and not self.solution.converged
        return self._excess or any(self._unasked) or self._uneven or cut_short

    @property
    def _uneven(self) -> bool:
        """Whether the flat is to be learnt, and the residuals are large enough for its errors to matter."""
        learnt = self._survey and self.problem.experiment.calibrates("flat")
        return bool(learnt and goodness(self.solution.sums).too_large)

    def allowing(self, like: "Fitted | None" = None, sources: dict[str, float] | None = None) -> "Fitted":
        """The fit that allows for what this one lacks; or this one, where it lacks nothing.

        `like` is such a fit to start from, but for the unknowns of these `sources`. Its allowance then stays,
        since a source that was fitted to a speckle may have hidden the need for it.
        """
        fitted, problem, unasked = self, self.problem, like.problem.unasked if like else self._unasked
        known, terms = like.values | (sources or {}) if like else {}, bool(like and like.problem.pixels)
        if not terms and (like or unasked.ripples or (self.lacks and not (self._excess or self._uneven))):
            fitted, known = self._refit(problem.widened(unasked), self, self.values | known), {}
        if not ((fitted._excess or terms or self._uneven) and fitted._survey):
            return fitted
        # The physical fit has hidden part of the light, and the widths are learnt again once it has let go.
        before, kept = fitted, float(np.clip(np.median(fitted._survey.maps.kept), 0.2, 1))
        free, sample = problem.widened(unasked), None
        for rough in (False,) if terms else (True, False):
            values = fitted.values | known
            weighting, slow = free.screened(self.solution.outliers), not (rough and unasked.walk)
            pixels, sample = pixel_terms(
                free, free.model.unknowns.named(values), weighting, kept if rough else 1, slow, sample
            )
            fitted = self._refit(problem.widened(unasked, pixels), fitted, values, rough)
        return fitted if fitted.solution.converged or not before.solution.converged else before

    def _refit(
        self, problem: Problem, before: "Fitted", values: dict[str, float], rough: bool = False
    ) -> "Fitted":
        """From those values; or `before`, if the model breaks down."""
        unknowns, rules = problem.model.unknowns, before.solution.outliers
        theta = unknowns.named(values)
        before.forget_probes()
        fisher, most = before.solution.sums.fisher, problem.experiment.fit.max_iterations
        if unknowns.names != before.problem.model.unknowns.names or (
            problem.pixels and not before.problem.pixels
        ):
            fisher = problem.rough_fisher(screened(Request(theta, True), rules), before.solution.strengths)
        if problem.pixels:
            tolerance = _TOLERANCE * max(goodness(before.solution.sums).chi2, 1) ** 0.5
            limits = min(most, _STEPS), _ROUGH if rough else None
            steps = solve(
                unknowns, theta, fisher, *limits, times=problem.sampled_times(rules), tolerance=tolerance
            )
            steps = under(rules, steps)
        else:
            steps = solve_screened(unknowns, theta, fisher, most, rules, problem.sampled_times)
        solution = run(steps, Sample(problem, _ROUGH / 4 if rough else None).sums)
        physical = self if problem.pixels or any(problem.unasked) else None
        return Fitted(problem, solution, physical) if solution.sums.finite else before

    def factors(self, positions: Array, least: Array) -> Array:
        """On the formal error bars at (position, xy). They stay at `least` times those, or more."""
        return np.maximum(self.noise.scatter_at(positions), least) if self.noise else np.ones(len(positions))
