"""The whole chain on one chunk of one channel: its mean, and its derivatives as a matrix or as a map."""

from collections.abc import Sequence

import numpy as np

from millispeckle.arrays import Array
from millispeckle.model.chain import Chain, Plane
from millispeckle.model.derivatives import Derivative
from millispeckle.model.effects.base import Effect
from millispeckle.model.effects.per_frame import FrameEffect
from millispeckle.model.layers.detector import readout
from millispeckle.model.light import Light
from millispeckle.solver.gradients import Direction, Gradients
from millispeckle.solver.unknowns import Unknowns
from millispeckle.threads import lazy


class ExactView:
    """See `solver.terms.View`. `own` has the values (frame, unknown) of each `FrameEffect`, by its name."""

    def __init__(
        self, effects: Sequence[Effect], unknowns: Unknowns, light: Light, own: dict[str, Array]
    ) -> None:
        self._effects, self._unknowns, self.light = effects, unknowns, light
        self.background = float(light.scene.background[light.channel]) + own.get("background", 0)
        ceiling = light.scene.instrument.experiment.camera.ceiling
        self.chain = Chain(light.chain | readout(self.background, own.get("flux"), ceiling))
        self._exposure = light.mean
        if (tilt := own.get("pointing")) is not None and tilt is not light.tilt:
            # So small a move is not worth propagating again.
            self._exposure = light.mean + np.einsum("ta,atp->tp", tilt - light.tilt, light.pointing)
        self.mean = self.chain.forward(self._exposure, Plane.EXPOSURE)

    def detected(self, light: Array) -> Array:
        """What further light (..., frame, pixel) in the exposure adds to the frames."""
        return self.chain.tangent(light, Plane.EXPOSURE)

    def trial_images(self, positions: Array) -> Array:
        """(frame, position, pixel): ∂mean/∂flux for further sources at (position, xy)."""
        return self.detected(self.light.trial_images(positions).swapaxes(0, 1)).swapaxes(0, 1)

    def source_images(self) -> Array:
        return self.detected(self.light.images[1:])

    def starlight(self) -> Array:
        return self.detected(self._exposure - np.tensordot(self.light.fluxes[1:], self.light.images[1:], 1))

    def frame_jacobian(self) -> Array:
        effects = [effect for effect in self._effects if isinstance(effect, FrameEffect)]
        columns = [self.chain.tangent(effect.columns(self.light), effect.plane) for effect in effects]
        return np.concatenate(columns).swapaxes(0, 1)

    @lazy
    def _blocks(self) -> list[Derivative]:
        return [block for effect in self._effects for block in effect.derivatives(self.light, self._unknowns)]

    @lazy
    def _jacobian(self) -> tuple[Array, Array]:
        parts = [part for block in self._blocks for part in block.columns(self.chain, self.light.record)]
        places, columns = zip((np.zeros(0, int), self.mean[None][:0]), *parts, strict=True)
        return _summed(np.concatenate(places), np.concatenate(columns, dtype=self.mean.dtype))

    def jacobian(self) -> tuple[Array, Array]:
        return self._jacobian

    def tangent(self, direction: Direction) -> Array:
        """One transform gives the change with all phases in a plane."""
        changes = {Plane.FRAMES: np.zeros_like(self.mean)}
        for block in self._blocks:
            change = block.tangent(direction, self.light.record)
            changes[block.plane] = changes[block.plane] + change if block.plane in changes else change
        return self.chain.total(changes).astype(self.mean.dtype, copy=False)

    def adjoint(self, values: Array, rows: Array, into: Gradients) -> None:
        """One adjoint transform gives the derivatives by all phases in a plane."""
        gradients = self.chain.adjoint(values, {block.plane for block in self._blocks})
        for block in self._blocks:
            block.adjoint(gradients[block.plane], self.light.record, rows, into)


def _summed(places: Array, columns: Array) -> tuple[Array, Array]:
    """With one column for an unknown that acts in several planes."""
    distinct, first, which = np.unique(places, return_index=True, return_inverse=True)
    if len(distinct) == len(places):
        return places, columns
    total = columns[first]
    for again in np.setdiff1d(np.arange(len(places)), first):
        total[which[again]] += columns[again]
    return distinct, total
