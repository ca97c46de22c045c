"""The full physics as the solver takes it: the effects' mean, and their derivatives."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from millispeckle.arrays import Array
from millispeckle.model.correction import Correction, Scatter
from millispeckle.model.effects.base import Effect, FrameEffect, staged
from millispeckle.model.light import Light
from millispeckle.model.scene import Moments, Record, Scene
from millispeckle.model.view import ExactView
from millispeckle.recording import Chunk
from millispeckle.solver.frames import FrameUnknowns
from millispeckle.solver.terms import Term, Terms
from millispeckle.solver.unknowns import Unknowns

_LINEAR_PHOTONS = 0.03  # a change of pointing that scatters fewer is made without propagating again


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
        self._theta = unknowns.start
        first = self.scene(unknowns.start)
        self.correction = (
            Correction(first.instrument.sensor_errors, pilot()) if pilot and first.errors else None
        )
        self.hazy = bool(pilot) and "response" in unknowns
        self.correlated = self.correction is not None or self.hazy

    def scene(self, theta: Array) -> Scene:
        """At these parameters. It takes over the optics of the one before, where they are the same."""
        if self._last and np.array_equal(theta, self._theta):
            return self._last
        scene = staged(self._blank(), self.effects, self.unknowns.values(theta.copy()))
        if self._last and self._last.optics == scene.optics:
            scene.imagers = self._last.imagers
        self._last, self._theta = scene, theta.copy()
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
            views = [
                ExactView(self._model.effects, self._model.unknowns, light, moments, tilt) for light in lights
            ]
            for view, partner in zip(views, reversed(views), strict=True):
                level, noise, beats = (
                    view.hazy() if self._model.hazy else (view.variance() if scatter else None, None, None)
                )
                yield Term(channel, view, partner, level, 1 / len(views), self._record.usable, noise, beats)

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
