"""The full physics on one chunk of one channel: its mean, and its derivatives as a matrix or as a map."""

from collections.abc import Sequence

import numpy as np

from millispeckle.arrays import Array
from millispeckle.model.derivatives import Derivative, Images, Phases
from millispeckle.model.effects.base import Effect, FrameEffect
from millispeckle.model.light import Light
from millispeckle.model.scene import Moments
from millispeckle.solver.beats import Beats
from millispeckle.solver.gradients import Direction, Gradients
from millispeckle.solver.unknowns import Unknowns
from millispeckle.threads import lazy

# Pixels times frames that share one speckle's noise, which the weights must not count apart: that of the halo
# itself, and what the damping leaves of its beat with the known light.
_SHARED = np.array([32, 16])


class ExactView:
    """See `solver.terms.View`. `tilt` is the pointing with which `light` was propagated."""

    def __init__(
        self,
        effects: Sequence[Effect],
        unknowns: Unknowns,
        light: Light,
        moments: Moments,
        tilt: Array | None,
    ) -> None:
        self._effects = [effect for effect in effects if effect.fitted]
        self._unknowns, self.light, self._gain = unknowns, light, moments.gain
        self.sky = light.mean
        """(frame, pixel): the light of the star and the sources, before each frame's own flux."""
        if moments.tilt is not None and moments.tilt is not tilt:
            self.sky = self.sky + np.einsum("ta,atp->tp", moments.tilt - tilt, light.pointing)
        self._background: Array | float = float(light.scene.background[light.channel])
        if moments.offset is not None:
            self._background = self._background + moments.offset[:, None]
        self.mean = self.scaled(self.sky) + self._background

    def scaled(self, light: Array) -> Array:
        """(..., frame, pixel) times each frame's own flux."""
        return light if self._gain is None else light * self._gain[:, None]

    def variance(self) -> Array:
        """Where the sensor errs: photon noise and speckle noise."""
        light, chunk = self.light, self.light.chunk
        assert light.scatter is not None
        star = self.scaled(np.full((len(chunk), 1), light.fluxes[0]))
        depth = chunk.depth if chunk.source is None else chunk.source.depth
        dispersion = light.scene.instrument.experiment.camera.excess_noise**2
        known = self.scaled(chunk.expose(light.known))
        return light.scatter.variance(known, star, depth, dispersion) + self._background

    def hazy(self) -> tuple[Array, Array, Beats]:
        """Under a learnt halo: the variance that gives the weights, the most that one value has, and beats.

        What neighbours share follows the rings alone. The pattern is noisy, and would swing the weights.
        """
        light, chunk = self.light, self.light.chunk
        assert light.record.haze is not None
        known, whole = self.scaled(chunk.expose(light.known)), chunk.expose(light.halo)
        learnt = light.record.haze.halos[light.channel]
        halo, rings = (
            np.maximum(self.scaled(light.fluxes[0] * np.maximum(one, learnt.least)), 0)
            for one in (whole, whole - (learnt.usual - learnt.rings))
        )
        twice, dispersion = 2 * np.maximum(known, 0), light.scene.instrument.experiment.camera.excess_noise**2
        alone = known + halo + self._background + halo * (twice + halo) / dispersion
        own, beat = np.maximum(_SHARED / chunk.depth - 1, 0).tolist()
        # Where the pattern darkens the halo, the beat must not outgrow the variance.
        size = np.sqrt(
            np.maximum(self.scaled(2 * light.fluxes[0] * (np.minimum(halo, rings) + beat * rings)), 0)
        )
        beats = Beats(light.star_field() * size, light.scene.field_filter(light.channel))
        return alone + rings * (own * rings + beat * twice) / dispersion, alone, beats

    def trial_images(self, positions: Array) -> Array:
        """(frame, position, pixel): ∂mean/∂flux for further sources at (position, xy)."""
        return self.scaled(self.light.trial_images(positions).swapaxes(0, 1)).swapaxes(0, 1)

    def source_images(self) -> Array:
        return self.scaled(self.light.exposed(self.light.images[:, 1:]))

    def starlight(self) -> Array:
        sources = np.tensordot(self.light.fluxes[1:], self.source_images(), 1)
        return self.scaled(self.sky) - sources

    def frame_jacobian(self) -> Array:
        own = [effect.columns(self) for effect in self._effects if isinstance(effect, FrameEffect)]
        return np.concatenate(own).swapaxes(0, 1)

    @lazy
    def _derivatives(self) -> list[Derivative]:
        return [item for effect in self._effects for item in effect.derivatives(self.light, self._unknowns)]

    def _major(self, by_frame: Array) -> Array:
        """For each sensor frame that counts in derivatives by phases, its camera frame's value."""
        return np.repeat(by_frame, self.light.chunk.depth, axis=0)[self.light.major]

    def _splines(self, phases: Phases) -> Array:
        """(frame, knot)."""
        if len(phases.places) == 1:
            return np.ones((len(self.mean), 1), self.mean.dtype)
        return self.light.scene.timeline.splines(self.light.chunk.numbers).astype(self.mean.dtype)

    @lazy
    def _jacobian(self) -> tuple[Array, Array]:
        columns = [Images(np.zeros(0, int), self.mean[None][:0])]
        for item in self._derivatives:
            if isinstance(item, Images):
                columns.append(item)
                continue
            splines = self._splines(item)
            changes = self.light.response(item.maps, item.downstream, item.imaginary is not None)
            for places, values in zip(item.parts, changes, strict=True):
                for knot in np.flatnonzero(splines.any(axis=0)):
                    shares = values if len(places) == 1 else values * splines[:, knot, None]
                    columns.append(Images(places[knot], shares))
        scaled = [self.scaled(item.columns()) if item.light else item.columns() for item in columns]
        return np.concatenate([item.places for item in columns]), np.concatenate(
            scaled, dtype=self.mean.dtype
        )

    def jacobian(self) -> tuple[Array, Array]:
        return self._jacobian

    def along(self, direction: Direction) -> Array:
        """One transform gives the change with all phases in a plane."""
        vector, change = direction.vector.astype(self.mean.dtype), np.zeros_like(self.mean)
        planes: dict[bool, Array] = {}
        for item in self._derivatives:
            if isinstance(item, Images):
                change += self.scaled(item.along(vector)) if item.light else item.along(vector)
                continue
            if item.values.ndim > 3:
                phase = item.along(vector)
            else:
                if (key := item.places.tobytes()) not in direction.kept:
                    direction.kept[key] = item.fixed(vector)
                phase = direction.kept[key]
                if len(phase) > 1:
                    phase = np.tensordot(self._major(self._splines(item)), phase, 1)
            planes[item.downstream] = planes.get(item.downstream, 0) + phase
        for downstream, phase in planes.items():
            change += self.scaled(self.light.response(phase[None], downstream)[0, 0])
        return change

    def pull(self, values: Array, rows: Array, into: Gradients) -> None:
        """One adjoint transform gives the derivatives by all phases in a plane."""
        scaled, backs = self.scaled(values), dict[bool, Array]()
        for item in self._derivatives:
            if isinstance(item, Images):
                item.pull(scaled if item.light else values, rows, into)
                continue
            if item.downstream not in backs:
                backs[item.downstream] = self.light.backwards(scaled, item.downstream)
            item.pull(backs[item.downstream], self._major(self._splines(item)), self._major(rows), into)
