"""What the effects under `fit.calibrate` share."""

from collections.abc import Iterator

import numpy as np

from millispeckle.model.effects.base import Clues, Effect, Finding, Keys
from millispeckle.model.estimates import Estimates


class Calibrated(Effect):
    """Each unknown is a part of its own, or a pair, named as in `fit.calibrate`."""

    names: tuple[str, ...]
    in_response = False
    """Whether a sensor's learnt response takes its place."""

    @property
    def fitted(self) -> bool:  # type: ignore[override]
        learnt = self.in_response and self.experiment.learns_sensor(self.estimator)
        return any(map(self.experiment.calibrates, self.names)) and not learnt

    def suspect(self, clues: Clues) -> Keys | None:
        """One wrong value drags the others, so they are tried together."""
        return None if self.experiment.fit.calibrate is True else {"fit": {"calibrate": True}}

    def moved(self, fit: Estimates, part: str, key: str, text: str, remedy: Keys) -> Iterator[Finding]:
        """A finding, as sure as `part` is far from where it started."""
        if part in fit.unknowns:
            places = fit.unknowns[part]
            distance = np.linalg.norm((fit.values - fit.unknowns.start)[places] / fit.sigma[places])
            yield Finding(key, text, remedy, float(distance))
