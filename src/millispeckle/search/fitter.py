"""One fit of a search, which ends with the maps about it."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.fit.fitted import Fitted
from millispeckle.fit.fitter import Fitter, Request, Sums
from millispeckle.fit.maps import Maps, Scores, make_maps
from millispeckle.instrument.parts import Instrument
from millispeckle.instrument.sky import check_reach
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.recording import Recording
from millispeckle.search.mapping import map_pass
from millispeckle.solver.steps import screened

_SCORES = "trial_"
_LEASH = 1.5  # λ/D by which a source may move in one fit


@dataclass
class Pass(Request):
    """One pass of a search over all frames."""

    mapping: bool = False
    """Whether it also sums the scores of all positions."""
    candidates: Array = field(default_factory=lambda: np.zeros(()))
    """(candidate, xy) where the fit starts them; a plain zero in the first fit."""
    freed: Array = field(default_factory=lambda: np.zeros(()))
    """(known source): 1 where its position is fitted; or a plain zero."""


@dataclass
class Answer:
    """What a pass finds. Those of separate blocks of time add up."""

    sums: Sums
    scores: Scores | None = None

    def __add__(self, other: "Answer") -> "Answer":
        return Answer(self.sums + other.sums, self.scores and other.scores and self.scores + other.scores)

    def to_dataset(self) -> xr.Dataset:
        """As `Stored` does."""
        return self.sums.to_dataset().merge(self.scores.to_dataset(_SCORES) if self.scores else {})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Answer":
        """The inverse of `to_dataset`."""
        mapped = f"{_SCORES}score" in dataset
        return cls(Sums.from_dataset(dataset), Scores.from_dataset(dataset, _SCORES) if mapped else None)


Passes = Callable[["MappingFitter", Pass], Answer]
"""What makes a search's passes: at once, or from the sums of earlier jobs."""


class MappingFitter(Fitter):
    """The `exact` fit, with its sources on a leash.

    While other light is unexplained, a free candidate can run far off the camera and pose as a smooth halo.
    """

    def __init__(self, instrument: Instrument, recording: Recording, grid: SkyGrid, passes: Passes) -> None:
        super().__init__(instrument, "exact", recording, positions=len(grid.rows))
        self._grid, self._passes, self._refused = grid, passes, np.zeros(0)
        self.candidates, self.freed = np.zeros(()), np.zeros(())

    def maps(self, fitted: Fitted) -> Maps:
        """About a fit, with true error bars."""
        problem, solution = fitted.problem, fitted.solution
        if fitted.noise or problem.sampled:
            maps = fitted.maps(self._grid, final=True)
            return maps.scaled(fitted.factors(self._grid.positions, maps.least))
        answer = self._ask(screened(Request(solution.theta, True), solution.outliers), True)
        assert answer.scores is not None
        return make_maps(problem, solution.theta, solution.precision, self._grid, answer.sums, answer.scores)

    def sums(self, request: Request, rows: range | None = None) -> Sums:
        """A step that goes too far gets no score, so that the solver shortens it, unless it asks again."""
        if not (self._allowed(request.theta) or np.array_equal(request.theta, self._refused)):
            self._refused = request.theta
            return Sums(score=np.full(len(request.theta), np.nan))
        return self._ask(request, False).sums

    def _ask(self, request: Request, mapping: bool) -> Answer:
        keys = {item.name: getattr(request, item.name) for item in fields(request)}
        return self._passes(self, Pass(**keys, mapping=mapping, candidates=self.candidates, freed=self.freed))

    def answer(self, asked: Pass, rows: range | None = None) -> Answer:
        """Make a pass over the given rows, by default all."""
        if asked.mapping:
            return Answer(*map_pass(self.problem, asked, self._grid.positions, rows))
        return Answer(super().sums(asked, rows))

    def _allowed(self, theta: Array) -> bool:
        start = self.problem.design.sources
        positions = self.problem.model.unknowns.value(theta, "position", start)
        try:
            check_reach(positions, self.problem.experiment, "scan")
        except InputError:
            return False
        return bool(np.all(np.linalg.norm(positions - start, axis=1) <= _LEASH))
