"""Switching on each effect that is off, on some frames: a pass for its score, and a fit for the best."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from millispeckle.arrays import Array, evenly
from millispeckle.config.fit import GEOMETRY
from millispeckle.errors import InputError
from millispeckle.fit.cold_start import cold_start
from millispeckle.fit.problem import Problem
from millispeckle.fit.quality import judge
from millispeckle.fit.reported import Reporter
from millispeckle.model.effects.base import Finding, Keys
from millispeckle.model.effects.per_frame import FrameEffect
from millispeckle.solver.curvature import Curvature
from millispeckle.solver.goodness import Goodness
from millispeckle.solver.probes import mended
from millispeckle.solver.steps import Request, Solution, run, screened, solve
from millispeckle.solver.sums import Sums

_FRAMES = (96, 1000)
_LEARNT_FRAMES = 256
_EXCESS = 3000  # of χ², that the frames of a trial should hold between them
_STEPS = 10
_REFITS = 3
_RIVAL = 0.25  # of the best score: an effect with less is not fitted
_FAR_OFF = 3  # a reduced χ² above which the fit is no place to start from
_PENALTY = 3  # in χ², for each further unknown
_NUDGE = 0.04  # of a set effect's size
_SURE = 4  # σ


@dataclass
class Trial:
    """A fit to the chosen frames."""

    problem: Problem
    solution: Solution

    @cached_property
    def quality(self) -> Goodness:
        return judge(self.problem, self.solution)

    def step(self, problem: Problem, theta: Array, sums: Sums) -> tuple[float, Array]:
        """A variation's −2 log-likelihood, or else χ², one step from its `sums`; and where that step ends."""
        if not sums.finite:
            return np.inf, theta
        unknowns = problem.model.unknowns
        precision = unknowns.precision()
        fisher = (mended(sums, precision) if sums.full else self.solution.sums).fisher
        step, gradient = Curvature(fisher, precision).step(unknowns, theta, sums.score)
        cost = 2 * sums.objective if problem.has_likelihood else sums.chi2 - sums.damped
        return float(cost - gradient @ step), theta + unknowns.damped(step)


@dataclass
class _Suspect:
    """The effects, by their places in the design, that the same keys switch on."""

    keys: Keys
    places: list[int]
    gain: float = 0.0
    size: float = 0.0
    """Of an effect that is set and not fitted."""
    theta: Array | None = None
    """Where its score points to."""


class Trials:
    """Variations of a poor fit."""

    def __init__(self, problem: Problem, solution: Solution, quality: Goodness) -> None:
        self._whole, self._design, self._rules = problem, problem.design, solution.outliers
        self._peak, self._far = quality.peak, quality.chi2 > _FAR_OFF
        learnt = problem.experiment.learns_sensor(problem.design.estimator)
        most = _LEARNT_FRAMES if learnt else _FRAMES[1]
        each = max(quality.chi2 - 1, 1e-9) * np.prod(problem.shape)
        count, given = int(np.clip(_EXCESS / each, _FRAMES[0], most)), problem.given
        self._recording = given.only(evenly(len(given), count))
        base = self._problem({})
        self.base = Trial(base, self._solve(base, base.carried(problem, solution.theta)))
        self._cost = self._predicted(base, self.base)[0]
        # A long sequence may show a misfit that these few frames do not.
        self._subtle = learnt and not (quality.too_large and self.base.quality.too_large)

    def _problem(self, keys: Keys) -> Problem:
        # A band that is only tried must not bring its dispersion with it.
        fit = self._whole.experiment.calibrating()["fit"] | keys.get("fit", {}) | {"hold_out": None}
        return self._whole.varied(keys | {"fit": fit}, self._recording)

    def _sums(self, problem: Problem, theta: Array, full: bool = True) -> Sums:
        return problem.sums(screened(Request(theta, full), self._rules), problem.chunks())

    def _solve(self, problem: Problem, theta: Array) -> Solution:
        steps = solve(problem.model.unknowns, theta, None, _STEPS, rough=1)
        solution = run(steps, lambda request: self._sums(problem, request.theta, request.full))
        return replace(solution, outliers=self._rules)

    def _predicted(self, problem: Problem, about: Trial, full: bool = True) -> tuple[float, Array]:
        theta = problem.carried(about.problem, about.solution.theta)
        return about.step(problem, theta, self._sums(problem, theta, full or not problem.has_likelihood))

    def _freedom(self, problem: Problem) -> int:
        own = len(getattr(problem.model, "frame_unknowns", ()))
        return len(problem.model.unknowns) + own * len(problem.recording) * problem.shape[0]

    def _net(self, problem: Problem, cost: float, scale: float) -> float:
        """The gain over the base fit, less what chance and the further unknowns would give."""
        more = max(self._freedom(problem) - self._freedom(self.base.problem), 1)
        return self._cost - cost - scale * (_SURE**2 + min(_PENALTY * more, more + 2 * _SURE * np.sqrt(more)))

    def _score(self, suspect: _Suspect) -> None:
        if settings := self._design.effects[suspect.places[0]].settings:
            suspect.gain = self._net(
                self.base.problem, self._resize(suspect, [0, *settings[:-1]], self.base), 1
            )
            return
        problem = self._problem(suspect.keys)
        cost, suspect.theta = self._predicted(problem, self.base)
        suspect.gain = self._net(problem, cost, 1)

    def _resize(self, suspect: _Suspect, sizes: list[float], about: Trial) -> float:
        """Give a set effect its best size, and return the cost there, which is a parabola in its square."""
        effect = self._design.effects[suspect.places[0]]
        costs = [self._predicted(self._problem(effect.sized(size)), about, full=False)[0] for size in sizes]
        if not np.isfinite(costs).all():
            return np.inf
        grid = np.linspace(0, effect.settings[-1], 101)
        curve = np.polyval(np.polyfit(np.square(sizes), costs, 2), grid**2)
        suspect.size = float(grid[curve.argmin()])
        suspect.keys = effect.sized(suspect.size)
        return float(curve.min())

    def _suspects(self) -> list[_Suspect]:
        suspects: dict[str, _Suspect] = {}
        for place, effect in enumerate(self._design.effects):
            # Under a learnt halo a small misfit is outweighed by how a set effect moves the weights, and by
            # the halo's flicker that a frame's own unknowns take up.
            unfair = effect.settings or isinstance(effect, FrameEffect)
            if not (unfair and self._subtle) and (keys := effect.suspect(self._peak)):
                suspects.setdefault(repr(keys), _Suspect(keys, [])).places.append(place)
        scored = []
        for suspect in suspects.values():
            try:
                self._score(suspect)
                scored.append(suspect)
            except InputError:  # this set-up cannot have that effect
                continue
        return sorted(scored, key=lambda suspect: -suspect.gain)

    def _refit(self, suspect: _Suspect) -> Trial:
        problem = self._problem(suspect.keys)
        near = (
            problem.carried(self.base.problem, self.base.solution.theta)
            if suspect.theta is None
            else suspect.theta
        )
        trial = Trial(problem, self._solve(problem, cold_start(problem).theta if self._far else near))
        if not (suspect.size and trial.solution.sums.finite):
            return trial
        # The first parabola was drawn about a poor fit, and over a wide range.
        top = min(suspect.size + _NUDGE, self._design.effects[suspect.places[0]].settings[-1])
        self._resize(suspect, [round(max(top, 2 * _NUDGE) - k * _NUDGE, 2) for k in range(3)], trial)
        problem = self._problem(suspect.keys)
        return Trial(problem, self._solve(problem, trial.solution.theta))

    def best(self) -> tuple[Trial, list[Finding]]:
        """The variation that fits best, and what it found; or the base fit, where none is better."""
        suspects = self._suspects()
        chosen = [one for one in suspects[:_REFITS] if one.gain > max(_RIVAL * suspects[0].gain, 0)]
        # A geometry that is far off has little slope, so its score says little.
        geometry = [one for one in suspects if one.keys == self._whole.experiment.calibrating(*GEOMETRY)]
        chosen = geometry * self._far + [one for one in chosen if not (self._far and one in geometry)]
        best, findings, most = self.base, list[Finding](), (False, 0.0)
        for suspect in chosen:
            trial = self._refit(suspect)
            solution, problem = trial.solution, trial.problem
            if not solution.sums.finite:
                continue
            scale = max(trial.quality.chi2, 1)
            # Where the sensor errs, each fit has weights of its own, so only the score compares them.
            # A set effect can win that by moving the weights, so a trial that mends the fit goes first.
            gain = (
                self._net(problem, 2 * float(solution.sums.objective), scale)
                if problem.has_likelihood
                else suspect.gain
            )
            rank = bool(problem.model.correlated and trial.quality.good), gain
            if gain > 0 and rank > most and (found := self._findings(trial, suspect, scale)):
                best, findings, most = trial, found, rank
                if self._far and trial.quality.good:
                    break
        return best, findings

    def _findings(self, trial: Trial, suspect: _Suspect, scale: float) -> list[Finding]:
        estimates, effects = Reporter(trial.problem)(trial.solution), trial.problem.design.effects
        switched = [
            effect for place in suspect.places if (effect := effects[place]).fitted or effect.settings
        ]
        found = [finding for effect in switched for finding in effect.findings(estimates)]
        found.sort(key=lambda finding: -finding.sigmas)
        covered = {key for finding in found[:1] for key in finding.covers}
        return [one for one in found if one.sigmas > _SURE * np.sqrt(scale) and one.key not in covered]
