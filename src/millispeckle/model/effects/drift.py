"""A drift of the aberration that the config does not know of: φ_u(t) = φ_u + Σ_j b_j(t) Σ_k d_jk ψ_k.

The b_j are hats in time, and the d_jk a random walk about a mean of zero, so φ_u stays the mean aberration.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array
from millispeckle.model.derivatives import Derivative, Phases
from millispeckle.model.effects.base import GEOMETRY_TRUST, Effect, Values
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.optics.bases.frame import ModeFrame
from millispeckle.solver.unknowns import Unknowns


@dataclass(frozen=True)
class Walk:
    """A random walk of the modes in the aberration's frame."""

    knots: int
    directions: Array
    """(direction, mode): those in which it walks, each by a variance of 1 over the whole sequence."""


class Drift(Effect):
    """Only a fit that has found a drift switches it on. Its unknowns are marginalised, and not reported."""

    walk: Walk | None = None

    def follow(self, walk: Walk, frame: ModeFrame) -> None:
        """Switch it on."""
        self.walk, self.fitted = walk, True
        self._maps = np.tensordot(walk.directions, frame.maps(), 1)
        self._cast: dict[type[np.floating], Array] = {}

    def _modes(self, scene: Scene) -> Array:
        if scene.real not in self._cast:
            self._cast[scene.real] = self._maps.astype(scene.real)
        return self._cast[scene.real]

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        assert self.walk is not None
        if by_mode:
            return
        knots, count = self.walk.knots, len(self.walk.directions)
        names = [[f"drift_{k}_t{j}" for k in range(count)] for j in range(knots)]
        unknowns.add("drift", names, 0, 1e3, trust=GEOMETRY_TRUST)
        steps, mean = np.diff(np.eye(knots), axis=0), np.r_[0.5, np.ones(knots - 2), 0.5]
        in_time = (knots - 1) * steps.T @ steps + 1e3 * np.outer(mean, mean)
        unknowns.constrain(unknowns["drift"].ravel(), np.kron(in_time, np.eye(count)))

    def stage(self, scene: Scene, values: Values) -> None:
        if self.fitted:
            scene.static = scene.static + np.tensordot(
                values["drift"].astype(scene.real), self._modes(scene), 1
            )

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        yield Phases(unknowns["drift"], self._modes(light.scene))
