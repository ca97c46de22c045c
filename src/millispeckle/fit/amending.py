"""Learning, from a poor fit's diagnosis, what the config has left out. A value that it states is kept."""

import logging
from dataclasses import dataclass, field, replace

from millispeckle.config.experiment import Experiment
from millispeckle.config.unstated import is_simulation, states
from millispeckle.fit.diagnosis import Diagnosis
from millispeckle.fit.keys import changed, merged
from millispeckle.fit.problem import Problem
from millispeckle.instrument.parts import Instrument
from millispeckle.model.effects.base import Finding, Keys
from millispeckle.recording import Recording

_MOST_ROUNDS = 10
_NOT_OURS = ("fit_sources", "wavelength_nm", "observed.gain", "observed.dark")
"""The sky is for the user to choose or a search to find, and these others have shaped the input already."""


@dataclass(frozen=True)
class Amendments:
    """Those made so far."""

    keys: Keys = field(default_factory=dict)
    names: tuple[str, ...] = ()
    """Of the keys that were left out."""
    notes: tuple[str, ...] = ()
    rounds: int = 0

    def further(
        self, problem: Problem, diagnosis: Diagnosis
    ) -> "tuple[Instrument, Recording, Amendments] | None":
        """What to fit next; None where the likeliest cause is none, or is for the user to mend."""
        if not (problem.allows and diagnosis.findings) or diagnosis.slight or self.rounds >= _MOST_ROUNDS:
            return None
        instrument, first, after = problem.design.instrument, diagnosis.findings[0], self.rounds + 1
        if first.lags:
            recording = problem.given.shifted(first.lags(problem.given.frame_numbers))
            return instrument, recording, replace(self, notes=(*self.notes, first.text), rounds=after)
        experiment, keys = problem.experiment, self.keys
        if not self._is_open(experiment, first):
            return None
        found = [finding for finding in diagnosis.findings if self._is_open(experiment, finding)]
        for finding in found:
            logging.getLogger("millispeckle").info("%s is left out, and %s", finding.key, finding.text)
            more = experiment.calibrating(finding.calibrated) if finding.calibrated else finding.remedy
            experiment, keys = changed(experiment, more), keys if finding.calibrated else merged(keys, more)
        names = tuple(dict.fromkeys((*self.names, *(finding.key for finding in found))))
        return instrument.varied(experiment), problem.given, Amendments(keys, names, self.notes, after)

    def _is_open(self, experiment: Experiment, finding: Finding) -> bool:
        """A value that was set while more was amiss may be set again."""
        return (finding.key in self.names and not finding.calibrated) or _is_left_out(experiment, finding)


def _is_left_out(experiment: Experiment, finding: Finding) -> bool:
    if finding.key in _NOT_OURS:
        return False
    if (
        finding.key.startswith("aberration")
        and experiment.observed
        and not states(experiment, "wavelength_nm")
    ):
        return False  # it would come out in nm of the paper's wavelength
    if finding.calibrated and (experiment.calibrates(finding.calibrated) or _forbids(experiment)):
        return False
    if finding.key == "observed.flat" or (finding.key == "fit.per_frame" and experiment.fit.per_frame):
        return not is_simulation(experiment)  # what is given of these stays, and more is learnt beside it
    return not states(experiment, finding.key)


def _forbids(experiment: Experiment) -> bool:
    return experiment.fit.calibrate is False and states(experiment, "fit.calibrate")
