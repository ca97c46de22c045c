"""The products of coefficients that the paper's linear system leaves free. `model.paper` images them."""

from collections.abc import Iterator

import numpy as np

from millispeckle.config.experiment import LINEAR_ESTIMATORS
from millispeckle.model.effects.aberration import Aberration
from millispeckle.model.effects.base import Effect, Mixing, Values
from millispeckle.model.scene import Scene
from millispeckle.solver.unknowns import Unknowns


class Products(Effect):
    def setup(self) -> None:
        self.fitted = self.estimator in LINEAR_ESTIMATORS
        imaginary = self.estimator == "linear" or self.experiment.aberration.complex
        self.parts = [("product", "", 0), ("product_imag", "_imag", 1)][: 1 + imaginary]
        """Each with the end of its names, and the diagonal at which its triangle starts."""

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        count = unknowns["coefficient"].size
        for part, kind, offset in self.parts:
            unknowns.add(
                part, [f"d_{k}_{m}{kind}" for k, m in zip(*np.triu_indices(count, offset), strict=True)], 0, 1
            )

    def mixing(self) -> Iterator[Mixing]:
        frame = self.instrument.frame()
        to_modes, loose = frame.to_modes, np.diag(frame.unknowable)
        for part, _, offset in self.parts:
            (k, m), (i, j) = (np.triu_indices(size, offset) for size in to_modes.shape)
            swapped = (-1) ** offset * (i != j) * to_modes[k][:, j] * to_modes[m][:, i]
            yield Mixing(part, to_modes[k][:, i] * to_modes[m][:, j] + swapped, np.diag(loose[k] + loose[m]))

    def truth(self, by_mode: bool) -> Values:
        a = Aberration(self.instrument, self.estimator).true_values(by_mode)[0]
        products = np.outer(a, a.conj())
        return {
            part: (products.imag if offset else products.real)[np.triu_indices(len(a), offset)]
            for part, _, offset in self.parts
        }

    def simulate(self, scene: Scene) -> None:
        """True products follow from the true aberration."""
