"""One fit of a search, which ends with the maps about it."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.fit.fitter import Fitter, Request, Start, Sums
from millispeckle.fit.result import check_finite
from millispeckle.instrument.parts import Instrument
from millispeckle.instrument.sky import check_reach
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.recording import Recording
from millispeckle.search.mapping import is_quick, map_pass
from millispeckle.search.maps import Maps, make_maps
from millispeckle.search.scores import Scores
from millispeckle.solver.steps import Solution, screened

_SCORES = "trial_"
_LEASH = 1.5  # λ/D by which a source may move in one fit
_MOVED = 0.15  # σ, rms, by which the fit may go on from where the maps were summed


@dataclass
class Pass(Request):
    """One pass of a search over all frames."""

    mapping: bool = False
    """Whether it also sums the scores of all positions."""
    candidates: Array = field(default_factory=lambda: np.zeros(()))
    """(candidate, xy) where the fit starts them; a plain zero in the first fit."""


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
        self._grid, self._passes, self._count, self._refused = grid, passes, 0, np.zeros(0)
        self._mapped: tuple[Array, Sums, Scores | None] = np.zeros(0), Sums(), None
        self.candidates = np.zeros(())

    def solve_and_map(self, start: Start | None) -> tuple[Solution, Maps]:
        """From `start`, or from a cold one."""
        solution = self.solve(start)
        check_finite(solution)
        theta, sums, scores = self._mapped
        moved = solution.theta - theta if scores is not None and sums.finite else None
        if moved is None or moved @ solution.sums.fisher @ moved > 1 + _MOVED**2 * len(moved):
            self._ask(screened(Request(solution.theta, True), solution.outliers), True)
        theta, sums, scores = self._mapped
        assert scores is not None
        return solution, make_maps(self.problem, theta, solution.precision, self._grid, sums, scores)

    def sums(self, request: Request, rows: range | None = None) -> Sums:
        """A step that goes too far gets no score, so that the solver shortens it, unless it asks again."""
        if not (self._allowed(request.theta) or np.array_equal(request.theta, self._refused)):
            self._refused = request.theta
            return Sums(score=np.full(len(request.theta), np.nan))
        self._count += 1
        # The solver expects such a pass to be its last, so it may as well be the one that makes the maps.
        likely = self._count == 2 or (request.fisher and is_quick(self.problem, self._grid.positions))
        return self._ask(request, bool(request.full) and likely)

    def _ask(self, request: Request, mapping: bool) -> Sums:
        keys = {item.name: getattr(request, item.name) for item in fields(request)}
        asked = Pass(**keys, mapping=mapping, candidates=self.candidates)
        answer = self._passes(self, asked)
        if mapping:
            self._mapped = request.theta, answer.sums, answer.scores
        return answer.sums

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
