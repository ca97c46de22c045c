"""Parts of the aberration that the config does not know of. Only a fit whose frames call for one switches it
on, and its unknowns are marginalised, not reported."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array
from millispeckle.instrument.camera import camera_reach
from millispeckle.model.derivatives import Derivative, Phases
from millispeckle.model.effects.base import GEOMETRY_TRUST, Effect, Values
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.optics.bases.auto import auto_modes
from millispeckle.optics.bases.frame import ModeFrame
from millispeckle.optics.bases.modes import Modes
from millispeckle.solver.unknowns import Tunable, Unknowns

_FIRST_WIDTH = 0.005  # rad rms in the smoothest ripple, until the evidence chooses


@dataclass(frozen=True)
class Walk:
    """A random walk of the modes in the aberration's frame."""

    knots: int
    directions: Array
    """(direction, mode): those in which it walks, each by a variance of 1 over the whole sequence."""


class FurtherPhase(Effect):
    """φ_u gains Σ_k c_k ψ_k, whose c may follow splines in time."""

    part: str

    def _switch_on(self, maps: Array) -> None:
        self._maps, self._cast, self.fitted = maps, dict[type, Modes](), len(maps) > 0

    def _modes(self, scene: Scene) -> Modes:
        if scene.real not in self._cast:
            self._cast[scene.real] = Modes(self._maps.astype(scene.real))
        return self._cast[scene.real]

    def stage(self, scene: Scene, values: Values) -> None:
        if self.fitted:
            sizes = values[self.part].astype(scene.real)
            scene.static = scene.static + np.tensordot(sizes, self._modes(scene).maps, 1)

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        yield Phases(np.atleast_2d(unknowns[self.part]), self._modes(light.scene))


class Drift(FurtherPhase):
    """The splines are hats, and c a random walk about a mean of zero, so φ_u stays the mean aberration."""

    part = "drift"

    def follow(self, walk: Walk, frame: ModeFrame) -> None:
        """Switch it on."""
        self._knots = walk.knots
        self._switch_on(np.tensordot(walk.directions, frame.maps(), 1))

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        if by_mode:
            return
        knots, count = self._knots, len(self._maps)
        names = [[f"drift_{k}_t{j}" for k in range(count)] for j in range(knots)]
        unknowns.add("drift", names, 0, 1e3, trust=GEOMETRY_TRUST)
        steps, mean = np.diff(np.eye(knots), axis=0), np.r_[0.5, np.ones(knots - 2), 0.5]
        in_time = (knots - 1) * steps.T @ steps + 1e3 * np.outer(mean, mean)
        unknowns.constrain(unknowns["drift"].ravel(), np.kron(in_time, np.eye(count)))


class Ripples(FurtherPhase):
    """The rest of the pupil, for `modes: auto`: ripples whose own speckles fall beyond the camera.

    They beat against the sharp edges and the residual, and so put light into the field all the same. Their
    power falls as f^-2.5, as that of polished optics does, at a level that the evidence chooses.
    """

    part = "ripple"

    def cover(self, count: int) -> None:
        """Switch on about so many, the smoothest, or all that the pupil has."""
        pupil, taken = self.instrument.pupil, self.instrument.basis().maps

        def finer() -> Array:
            growth = np.sqrt(1 + count / len(taken))
            reach_x, reach_y = (growth * (side + 1) for side in camera_reach(self.experiment))
            return auto_modes(pupil, reach_x, reach_y, taken)[0][:count]

        self._switch_on(self.instrument.once(finer, "ripples", count, id(taken)))
        self._widths = _FIRST_WIDTH * (1 + np.arange(len(self._maps)) / len(taken)) ** (-2.5 / 4)

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        if not by_mode:
            count = len(self._maps)
            unknowns.add("ripple", [f"ripple_{k}" for k in range(count)], 0, 1, trust=GEOMETRY_TRUST)
            precision = np.diag(self._widths**-2.0)
            unknowns.tunable["ripple"] = Tunable(unknowns["ripple"], precision, count, (-2, 6), rough=True)
