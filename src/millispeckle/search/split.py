"""A search whose passes are made by other jobs, a block of time each. It is asked as a `Fitter` is."""

from collections.abc import Sequence

import xarray as xr

from millispeckle.config.experiment import Experiment
from millispeckle.fit.fitter import Start
from millispeckle.recording import Recording
from millispeckle.search.fitter import Answer, MappingFitter, Pass, Passes
from millispeckle.search.iteration import joint_fitter, scan_recording
from millispeckle.search.joint import NO_CANDIDATES


class _Unanswered(Exception):
    """Holds the first pass that no job has made yet."""


def _stop(fitter: MappingFitter, asked: Pass) -> Answer:
    raise _Unanswered(asked)


class SplitSearch:
    """The search is deterministic, so the answers so far are all the state that it has."""

    def __init__(self, experiment: Experiment, recording: Recording) -> None:
        self._experiment, self._recording = experiment, recording
        self._fitters = joint_fitter(recording, experiment, MappingFitter.answer)

    def start(self) -> Start:
        """That of the first fit."""
        return self._fitters.fitter(NO_CANDIDATES).start()

    def sums(self, request: Pass, rows: range | None = None) -> Answer:
        """One pass over the given rows, by default all."""
        return self._fitters.fitter(request.candidates).answer(request, rows)

    def advance(self, start: Start, history: Sequence[Answer]) -> Pass | xr.Dataset:
        """What to sum next, given each round's answer so far; or the result, once the search has ended."""
        try:
            return self.fit(start, history, _stop)
        except _Unanswered as wanted:
            return wanted.args[0]

    def fit(
        self, start: Start, history: Sequence[Answer], further: Passes = MappingFitter.answer
    ) -> xr.Dataset:
        """Run to the end, from wherever `history` stops."""
        known = iter(history)
        return scan_recording(
            self._recording, self._experiment, lambda *asked: next(known, None) or further(*asked), start
        )
