"""A search whose passes are made by other jobs, a block of time each. It is asked as a `Fitter` is."""

from collections.abc import Sequence

import xarray as xr

from millispeckle.config.experiment import Experiment
from millispeckle.fit.fitter import Start
from millispeckle.recording import Recording
from millispeckle.search.fitter import Answer, MappingFitter, Pass, Passes
from millispeckle.search.iteration import joint_fitter, scan_recording
from millispeckle.search.joint import NO_CANDIDATES, Joint
from millispeckle.solver.goodness import goodness


class _Unanswered(Exception):
    """Holds the first pass that no job has made yet, or None where the rest is for one job."""


def _stop(fitter: MappingFitter, asked: Pass) -> Answer:
    raise _Unanswered(asked)


def _stop_if_lacking(joint: Joint) -> None:
    """The passes of a diagnosis and of an allowance are not shared out, so no round must make them."""
    if joint.fitted.lacks or not goodness(joint.solution.sums).good:
        raise _Unanswered(None)


def _replayed(history: Sequence[Answer], further: Passes) -> Passes:
    known = iter(history)
    return lambda *asked: next(known, None) or further(*asked)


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
        return self._fitters.fitter(request.candidates, request.freed).answer(request, rows)

    def advance(self, start: Start, history: Sequence[Answer]) -> Pass | None:
        """What to sum next, given each round's answer so far; or None, once `fit` can do the rest."""
        try:
            scan_recording(
                self._recording, self._experiment, _replayed(history, _stop), start, _stop_if_lacking
            )
        except _Unanswered as wanted:
            return wanted.args[0]
        return None

    def fit(self, start: Start, history: Sequence[Answer]) -> xr.Dataset:
        """Run to the end, from wherever `history` stops."""
        return scan_recording(
            self._recording, self._experiment, _replayed(history, MappingFitter.answer), start
        )
