"""The rest of the pupil, for `modes: auto`: ripples whose own speckles fall beyond the camera.

They beat against the sharp edges and the residual, and so put light into the field all the same. Their power
falls as f^-2.5, as that of polished optics does, at a level that the evidence chooses.
"""

from collections.abc import Iterator

import numpy as np

from millispeckle.arrays import Array
from millispeckle.instrument.camera import camera_reach
from millispeckle.model.derivatives import Derivative, Phases
from millispeckle.model.effects.base import GEOMETRY_TRUST, Effect, Values
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.optics.bases.auto import auto_modes
from millispeckle.solver.unknowns import Tunable, Unknowns

_FIRST_WIDTH = 0.005  # rad rms in the smoothest one, until the evidence chooses


class Ripples(Effect):
    """Only a fit whose frames call for them switches them on. They are marginalised."""

    def cover(self, count: int) -> None:
        """Switch on about so many, the smoothest, or all that the pupil has."""
        pupil, taken = self.instrument.pupil, self.instrument.basis().maps

        def finer() -> Array:
            growth = np.sqrt(1 + count / len(taken))
            reach_x, reach_y = (growth * (side + 1) for side in camera_reach(self.experiment))
            return auto_modes(pupil, reach_x, reach_y, taken)[0][:count]

        self._maps = self.instrument.once(finer, "ripples", count, id(taken))
        self._widths = _FIRST_WIDTH * (1 + np.arange(len(self._maps)) / len(taken)) ** (-2.5 / 4)
        self.fitted = len(self._maps) > 0

    def _modes(self, scene: Scene) -> Array:
        return self.instrument.once(
            lambda: self._maps.astype(scene.real), id(self._maps), np.dtype(scene.real)
        )

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        if not by_mode:
            count = len(self._maps)
            unknowns.add("ripple", [f"ripple_{k}" for k in range(count)], 0, 1, trust=GEOMETRY_TRUST)
            precision = np.diag(self._widths**-2.0)
            unknowns.tunable["ripple"] = Tunable(unknowns["ripple"], precision, count, (-2, 6), rough=True)

    def stage(self, scene: Scene, values: Values) -> None:
        if self.fitted:
            scene.static = scene.static + np.tensordot(
                values["ripple"].astype(scene.real), self._modes(scene), 1
            )

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        yield Phases(unknowns["ripple"][None], self._modes(light.scene))
