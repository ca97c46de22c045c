"""Static amplitude errors. The aberration holds their unknowns, as its imaginary part."""

from collections.abc import Iterator

import numpy as np

from millispeckle.model.effects.base import Finding, Keys
from millispeckle.model.effects.calibrated import Calibrated
from millispeckle.model.estimates import Estimates


class Amplitude(Calibrated):
    names = ("amplitude",)

    def setup(self) -> None:
        self.parameters = {}

    def config(self, fit: Estimates) -> Keys:
        """No key holds them, so they stay to be learnt."""
        return {"fit": {"calibrate": ["amplitude"]}}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        places = fit.unknowns["coefficient_imag"].ravel()
        excess = np.sum((fit.values[places] / np.maximum(fit.sigma[places], 1e-100)) ** 2) - 2 * len(places)
        remedy, text = self.experiment.calibrating("amplitude"), "the pupil is unevenly lit"
        yield Finding("aberration.complex", text, remedy, max(excess, 0) ** 0.5, calibrated="amplitude")
