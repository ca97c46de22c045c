"""One fit, in one process or spread over many."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import xarray as xr

from millispeckle.arrays import Cube
from millispeckle.config.experiment import PAPER_ESTIMATORS, Experiment
from millispeckle.fit.allowance import allowing
from millispeckle.fit.amending import Amendments
from millispeckle.fit.ceiling import with_ceiling
from millispeckle.fit.cold_start import Start, cold_start
from millispeckle.fit.design import Design
from millispeckle.fit.fitted import Fitted
from millispeckle.fit.problem import Problem
from millispeckle.fit.result import check_finite, describe
from millispeckle.fit.sample import Sample
from millispeckle.fit.verdict import Verdict
from millispeckle.instrument.parts import Instrument
from millispeckle.recording import Recording
from millispeckle.solver.steps import Request, Solution, Steps, relayed, run, solve_screened
from millispeckle.solver.sums import Sums
from millispeckle.threads import reserved

__all__ = ["Fitter", "Request", "Start", "Sums"]


class Fitter:
    """The solver is deterministic, so the sums of the rounds so far are all the state that a fit has."""

    def __init__(
        self, experiment: Experiment | Instrument, estimator: str, recording: Recording, positions: int = 0
    ) -> None:
        """`positions` are those of a search, which bear on how the Fisher matrix is best found."""
        instrument = Instrument.of(experiment)
        if estimator not in PAPER_ESTIMATORS:
            instrument = instrument.varied(with_ceiling(instrument.experiment, recording))
        self.problem = Problem(Design(instrument, estimator), recording, positions=positions)

    def with_frames(self, frames: Cube) -> "Fitter":
        """For other frames behind the same record. It shares the set-up, and any fields that are kept."""
        other = copy(self)
        other.problem = self.problem.with_frames(frames)
        return other

    def start(self) -> Start:
        """Fit a subset of the frames."""
        return cold_start(self.problem)

    def sums(self, request: Request, rows: range | None = None) -> Sums:
        """One pass over the given rows, by default all."""
        return self.problem.whole(request, rows)

    def advance(self, start: Start, history: Sequence[Sums]) -> Request | None:
        """What to sum next, given the sums of each round so far; or None, once `fit` can do the rest."""
        steps = self._steps(start)
        try:
            request = next(steps)
            for sums in history:
                request = steps.send(sums)
        except StopIteration:
            return None
        return request

    def solve(self, start: Start | None = None, history: Sequence[Sums] = ()) -> Solution:
        """Run to the end, from wherever `history` stops."""
        known = iter(history)
        with reserved(len(self.problem.model.unknowns)):
            steps = self._steps(start or self.start())
            return run(steps, lambda request: next(known, None) or self.sums(request))

    def fit(self, start: Start | None = None, history: Sequence[Sums] = ()) -> xr.Dataset:
        """As `solve`, with what the config leaves out, an allowance for the rest, and described for users."""
        return self.finish(start, history)[1]

    def finish(
        self, start: Start | None = None, history: Sequence[Sums] = (), amendments: Amendments | None = None
    ) -> tuple[Fitted, xr.Dataset]:
        """The same, with the solution behind it."""
        check_finite(solution := self.solve(start, history))
        physical, amendments = Fitted(self.problem, solution), amendments or Amendments()
        with reserved(len(solution.theta)):
            verdict = Verdict.of(physical)
            if not (further := amendments.further(self.problem, verdict.diagnosis)):
                described = describe(final := allowing(physical), None, verdict, amendments)
                final.forget_probes()
                return final, described
        physical.forget_probes()
        instrument, recording, amendments = further
        return Fitter(instrument, "exact", recording).finish(amendments=amendments)

    def _steps(self, start: Start) -> Steps:
        problem = self.problem
        rules = problem.outliers and replace(problem.outliers, **start.learnt)
        iterations = problem.experiment.fit.max_iterations
        times = problem.sampled_times if problem.sampled else None
        unknowns, wary = problem.model.unknowns, problem.sampled and problem.allows
        steps = solve_screened(unknowns, start.theta, start.fisher, iterations, rules, times, wary)
        return relayed(steps, Sample(problem).answer)
