"""One fit of a search, which ends with the maps about it."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.fit.fitter import Fitter, Request, Start, Sums
from millispeckle.fit.result import check_finite
from millispeckle.instrument.parts import Instrument
from millispeckle.instrument.sky import check_reach
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.recording import Recording
from millispeckle.search.maps import Maps, make_maps
from millispeckle.solver.steps import Solution, screened

_LEASH = 1.5  # λ/D by which a source may move in one fit


class MappingFitter(Fitter):
    """The `exact` fit, with its sources on a leash.

    While other light is unexplained, a free candidate can run far off the camera and pose as a smooth halo.
    """

    def __init__(self, instrument: Instrument, recording: Recording, grid: SkyGrid) -> None:
        super().__init__(instrument, "exact", recording)
        self._grid, self._passes, self._refused = grid, 0, np.zeros(0)
        self._maps: Maps | None = None

    def solve_and_map(self, start: Start | None) -> tuple[Solution, Maps]:
        """From `start`, or from a cold one."""
        solution = self.solve(start)
        check_finite(solution)
        request = screened(Request(solution.theta, True), solution.outliers)
        return solution, self._maps or make_maps(self.problem, request, solution.precision, self._grid)[0]

    def sums(self, request: Request, rows: range | None = None) -> Sums:
        """A step that goes too far gets no score, so that the solver shortens it, unless it asks again."""
        unknowns, self._maps = self.problem.model.unknowns, None
        if not (self._allowed(request.theta) or np.array_equal(request.theta, self._refused)):
            self._refused = request.theta
            return Sums(score=np.full(len(request.theta), np.nan))
        self._passes += 1
        if self._passes == 2 and request.full and not unknowns.tunable:
            # The solver expects this pass to be its last, so it may as well be the one that makes the maps.
            self._maps, sums = make_maps(self.problem, request, unknowns.precision(), self._grid)
            return sums
        return super().sums(request, rows)

    def _allowed(self, theta: Array) -> bool:
        start = self.problem.design.sources
        positions = self.problem.model.unknowns.value(theta, "position", start)
        try:
            check_reach(positions, self.problem.experiment, "scan")
        except InputError:
            return False
        return bool(np.all(np.linalg.norm(positions - start, axis=1) <= _LEASH))
