"""A fit that keeps only the latest frames, and the sums of all the earlier ones."""

from dataclasses import dataclass, field, replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.cold_start import cold_start
from millispeckle.fit.problem import Problem
from millispeckle.fit.sampling import probe_count
from millispeckle.fit.screening import cleaned
from millispeckle.solver.accumulator import total
from millispeckle.solver.curvature import Curvature
from millispeckle.solver.outliers import Outliers
from millispeckle.solver.probes import Probing
from millispeckle.solver.steps import Request, Solution, run, screened, solve_screened
from millispeckle.solver.stored import Stored
from millispeckle.solver.sums import GROUPS, Sums, group_size, run_size

_STEADY_SIGMAS = 5
_SAMPLE_FRAMES = 64
_PROBES = 70  # for each unknown, in the first frames
_EXCESS = 2000  # probes at least, which give the excess information to 3%
_BY_RUN = ("run_frames", "run_score", "run_weighted_residual", "run_weight")


@dataclass
class Past(Stored):
    """Where the frames that were let go were last linearised, and how many they were."""

    theta: Array
    frames: int
    group: int
    bad: Array = field(default_factory=lambda: np.zeros((), bool))
    """As in `Outliers`. A pixel that was found late has left a little in the past's sums."""


class Window:
    """Frames are let go only once later ones have refined the estimate at which they are summed."""

    def __init__(self, past: Past | None = None, sums: Sums | None = None) -> None:
        self.past, self.sums = past or Past(np.zeros(0), 0, 1), sums or Sums()

    def solve(self, problem: Problem) -> Solution:
        """The best estimate from the past and the frames of `problem`."""
        if self.past.frames:
            theta, fisher = self.past.theta, self.sums.fisher * self._length(problem) / self.past.frames
        else:
            theta, fisher = (start := cold_start(problem)).theta, start.fisher
        unknowns, iterations = problem.model.unknowns, problem.experiment.fit.max_iterations
        guess = fisher if _past_serves(problem) else None
        steps = solve_screened(unknowns, theta, guess, iterations, self._rules(problem, theta))
        return run(steps, lambda request: self._total(problem, request, range(len(problem.recording))))

    def let_go(self, problem: Problem, frames: int) -> None:
        """Add the first frames of `problem` to the past."""
        rules = self._rules(problem, self.past.theta) if self.past.frames else None
        theta = self._small_step(problem, rules)
        if theta is None:
            solution = self.solve(problem)
            theta, rules = solution.theta, solution.outliers
        # The Fisher matrix carries these frames' score to each later estimate, so its error enters that.
        # The way there shrinks as 1/√T, and the probes may fall with it.
        probes = _PROBES * len(theta) * frames / np.sqrt(self._length(problem) * len(problem.recording))
        self.sums = self._total(problem, screened(Request(theta, True), rules), range(frames), probes)
        bad = self.sums.bad_pixels(rules) if rules else self.past.bad
        self.past = Past(theta, int(self.past.frames) + frames, group_size(self._length(problem)), bad)

    def _rules(self, problem: Problem, theta: Array) -> Outliers | None:
        chunks = list(problem.chunks(problem.spread(_SAMPLE_FRAMES)))
        rules = cleaned(problem, problem.model, theta, chunks, problem.weighting)[0]
        return rules and replace(rules, bad=self.past.bad)

    def _small_step(self, problem: Problem, rules: Outliers | None) -> Array | None:
        """One step with the past's Fisher matrix, which is all it takes while the estimate is steady."""
        unknowns, theta = problem.model.unknowns, self.past.theta
        if not (self.past.frames and _past_serves(problem)):
            return None
        sums = self._total(problem, screened(Request(theta, False), rules), range(len(problem.recording)))
        curvature = Curvature(self.sums.fisher * sums.values / self.sums.values, unknowns.precision())
        step = curvature.step(unknowns, theta, sums.score)[0]
        return theta + step if np.all(np.abs(step) < _STEADY_SIGMAS * curvature.sigma) else None

    def _length(self, problem: Problem) -> int:
        return int(self.past.frames) + len(problem.recording)

    def _total(self, problem: Problem, request: Request, rows: range, probes: float = 0) -> Sums:
        offset = int(self.past.frames)
        probing = None
        if request.full and problem.sampled:
            probes = max(probes, probe_count(problem.model, True) * len(rows) / self._length(problem))
            each = Probing.of(probes, len(rows)).each
            probing = Probing(each, min(each, -(-_EXCESS // self._length(problem))))
        parts = problem.accumulators(request, probing, frames=self._length(problem), offset=offset)
        fresh = total(
            parts, problem.visit(request.theta, problem.chunks(rows), parts, problem.screened(request))
        )
        if not offset:
            return fresh
        old = self.sums.moved(request.theta - self.past.theta)
        if not request.full:
            return fresh + Sums(old.objective, old.score, old.values)
        merges = {("groups", "group_frames"): group_size, _BY_RUN: run_size}
        for names, size in merges.items():
            factor = size(self._length(problem)) // size(int(self.past.group) * GROUPS)
            old = replace(old, **{name: _merged(getattr(old, name), factor) for name in names}, draws=None)
        return fresh + old


def _past_serves(problem: Problem) -> bool:
    """Tunable priors and a drift's knots need the Fisher matrix of these very frames."""
    return not problem.model.unknowns.tunable and problem.design.aberration.knots == 1


def _merged(groups: Array, factor: int) -> Array:
    out = np.zeros_like(groups)
    if groups.ndim:
        np.add.at(out, np.arange(len(groups)) // factor, groups)
    return out
