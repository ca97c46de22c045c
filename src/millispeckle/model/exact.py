"""The full physics as the solver takes it: the effects' mean, and their derivatives."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from millispeckle.arrays import Array
from millispeckle.model.correction import Correction, Scatter
from millispeckle.model.derivatives import Derivative, Images, Phases
from millispeckle.model.effects.base import Effect, FrameEffect, staged
from millispeckle.model.light import Light
from millispeckle.model.scene import Moments, Record, Scene
from millispeckle.recording import Chunk
from millispeckle.solver.frames import FrameUnknowns
from millispeckle.solver.terms import Term, Terms
from millispeckle.solver.unknowns import Unknowns

_LINEAR_PHOTONS = 0.03  # a change of pointing that scatters fewer is made without propagating again
_SHARED = 32  # pixels times frames that share one speckle's noise, which the weights must not count apart


class ExactModel:
    """`pilot` gives a few chunks from across the sequence, where the fit allows for the sensor's error."""

    real_optics = True

    def __init__(
        self,
        unknowns: Unknowns,
        effects: Sequence[Effect],
        blank: Callable[[], Scene],
        pilot: Callable[[], Iterable[Chunk]] | None = None,
    ) -> None:
        self.unknowns, self.effects, self._blank = unknowns, effects, blank
        self.each_frame = [effect for effect in effects if isinstance(effect, FrameEffect) and effect.fitted]
        self.frame_unknowns = FrameUnknowns([effect.prior for effect in self.each_frame])
        self._last: Scene | None = None
        first = self.scene(unknowns.start)
        self.correction = (
            Correction(first.instrument.sensor_errors, pilot()) if pilot and first.errors else None
        )
        self.hazy = bool(pilot) and "response" in unknowns
        self.correlated = self.correction is not None or self.hazy

    def scene(self, theta: Array) -> Scene:
        """At these parameters. It takes over the optics of the one before, where they are the same."""
        scene = staged(self._blank(), self.effects, self.unknowns.values(theta))
        if self._last and self._last.optics == scene.optics:
            scene.channels = self._last.channels
        self._last = scene
        return scene

    def at(self, theta: Array) -> Terms:
        return _Pass(self, self.scene(theta))


class _Pass:
    """Keeps the latest chunk's light, since each frame's own unknowns are found in several steps."""

    def __init__(self, model: ExactModel, scene: Scene) -> None:
        self._model, self._scene = model, scene
        self._scatters: list[Scatter | None] = [
            model.correction.at(scene.errors, channel) if model.correction else None
            for channel in scene.channels
        ]
        self._chunk: Chunk | None = None
        self._lights: dict[int, tuple[Array | None, list[Light]]] = {}

    def __call__(self, chunk: Chunk, own: Array | None = None) -> Iterator[Term]:
        if chunk is not self._chunk:
            self._chunk, self._record, self._lights = chunk, Record(chunk), {}
            for effect in self._model.effects:
                effect.read(self._record, self._scene)
        for channel, scatter in enumerate(self._scatters):
            moments = Moments()
            if own is not None:
                parts = self._model.frame_unknowns.split(own[channel].astype(self._scene.real))
                for effect, values in zip(self._model.each_frame, parts, strict=True):
                    effect.place(moments, values)
            tilt, lights = self._light(channel, moments.tilt)
            views = [ExactView(self._model, light, moments, tilt) for light in lights]
            for view, partner in zip(views, reversed(views), strict=True):
                level, noise = (
                    view.hazy() if self._model.hazy else (view.variance() if scatter else None, None)
                )
                yield Term(channel, view, partner, level, 1 / len(views), self._record.usable, noise)

    def _light(self, channel: int, tilt: Array | None) -> tuple[Array | None, list[Light]]:
        scene, record, scatter = self._scene, self._record, self._scatters[channel]
        if kept := self._lights.get(channel):
            moved = 0 if tilt is None else np.sum((tilt - kept[0]) ** 2, axis=1).max()
            if scene.fluxes[channel, 0] * (np.pi / 2) ** 2 * moved <= _LINEAR_PHOTONS:
                return kept
        phases = scatter.split(record.chunk) if scatter else [record.chunk.phase]
        found = (
            tilt,
            [Light(scene, channel, record, phase, tilt, scatter, copy) for copy, phase in enumerate(phases)],
        )
        if self._model.each_frame:
            self._lights[channel] = found
        return found


class ExactView:
    """See `solver.terms.View`. `tilt` is the pointing with which `light` was propagated."""

    def __init__(self, model: ExactModel, light: Light, moments: Moments, tilt: Array | None) -> None:
        self._model, self.light, self._gain = model, light, moments.gain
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

    def hazy(self) -> tuple[Array, Array]:
        """Under a learnt halo: the variance that gives the weights, and the most that one value has."""
        light, chunk = self.light, self.light.chunk
        known = self.scaled(chunk.expose(light.known))
        halo = np.maximum(self.scaled(light.fluxes[0] * chunk.expose(light.halo)), 0)
        photons, dispersion = (
            known + halo + self._background,
            light.scene.instrument.experiment.camera.excess_noise**2,
        )
        speckles = halo * (2 * np.maximum(known, 0) + halo) / dispersion
        return photons + speckles * max(_SHARED / chunk.depth, 1), photons + speckles

    def trial_images(self, positions: Array) -> Array:
        """(frame, position, pixel): ∂mean/∂flux for further sources at (position, xy)."""
        return self.scaled(self.light.trial_images(positions).swapaxes(0, 1)).swapaxes(0, 1)

    def frame_jacobian(self) -> Array:
        return np.concatenate([effect.columns(self) for effect in self._model.each_frame]).swapaxes(0, 1)

    def _derivatives(self) -> Iterator[Derivative]:
        for effect in self._model.effects:
            if effect.fitted:
                yield from effect.derivatives(self.light, self._model.unknowns)

    def _splines(self, phases: Phases, numbers: Array) -> Array:
        """(frame, knot)."""
        if len(phases.places) == 1:
            return np.ones((len(numbers), 1), self.mean.dtype)
        return self.light.scene.timeline.splines(numbers).astype(self.mean.dtype)

    @cached_property
    def _jacobian(self) -> tuple[Array, Array]:
        light, columns = self.light, [Images(np.zeros(0, int), self.mean[None][:0])]
        for derivative in self._derivatives():
            if isinstance(derivative, Images):
                columns.append(derivative)
                continue
            splines = self._splines(derivative, light.chunk.numbers)
            for places, values in zip(
                derivative.parts, light.detected(light.response(derivative)), strict=True
            ):
                for knot in np.flatnonzero(splines.any(axis=0)):
                    shares = values if len(places) == 1 else values * splines[:, knot, None]
                    columns.append(Images(places[knot], shares))
        scaled = [self.scaled(item.values) if item.light else item.values for item in columns]
        return np.concatenate([item.places for item in columns]), np.concatenate(
            scaled, dtype=self.mean.dtype
        )

    def jacobian(self) -> tuple[Array, Array]:
        return self._jacobian

    def pullback(self, values: Array) -> Array:
        """One adjoint transform gives the derivatives by all phases in a plane."""
        light, score, scaled = self.light, np.zeros(len(self._model.unknowns)), self.scaled(values)
        numbers = np.repeat(light.chunk.numbers, light.chunk.depth)[light.major]
        backs: dict[bool, Array] = {}
        for item in self._derivatives():
            if isinstance(item, Images):
                products = item.values.swapaxes(0, 1) @ (scaled if item.light else values)[..., None]
                score[item.places] = products.sum(axis=(0, 2), dtype=float)
                continue
            if item.downstream not in backs:
                backs[item.downstream] = light.backwards(scaled, item.downstream)
            back, maps = backs[item.downstream], item.maps.reshape(len(item.maps), -1)
            if item.maps.ndim == 3:
                parts = back.reshape(len(back), -1).view(values.dtype)
                back = (self._splines(item, numbers).T @ parts).view(back.dtype)
            back = back.reshape(len(item.places), -1)
            if np.iscomplexobj(maps):
                score[item.places] = (back @ maps.T).real
                continue
            for places, part in zip(item.parts, (back.real, -back.imag), strict=False):
                score[places] = np.ascontiguousarray(part) @ maps.T
        return score
