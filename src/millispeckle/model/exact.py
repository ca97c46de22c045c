"""The full physics as the solver takes it: the effects' mean, and their derivatives."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from millispeckle.arrays import Array
from millispeckle.model.correction import Correction
from millispeckle.model.effects.base import Effect, staged
from millispeckle.model.effects.per_frame import FrameEffect
from millispeckle.model.halo import Halo
from millispeckle.model.light import Light
from millispeckle.model.record import Record
from millispeckle.model.scene import Scene
from millispeckle.model.view import ExactView
from millispeckle.recording import Chunk
from millispeckle.solver.frames import FrameUnknowns
from millispeckle.solver.terms import Term, Terms
from millispeckle.solver.unknowns import Unknowns

_LINEAR_PHOTONS = 0.03  # a change of pointing that scatters fewer is made without propagating again


class ExactModel:
    """`sample` gives a few chunks from across the sequence, where the fit allows for the sensor's error."""

    real_optics = True

    def __init__(
        self,
        unknowns: Unknowns,
        effects: Sequence[Effect],
        blank: Callable[[], Scene],
        sample: Callable[[], Iterable[Chunk]] | None = None,
    ) -> None:
        self.unknowns, self.effects, self._blank = unknowns, effects, blank
        self.fitted = [effect for effect in effects if effect.fitted]
        self.each_frame = [effect for effect in self.fitted if isinstance(effect, FrameEffect)]
        self.frame_unknowns = FrameUnknowns([effect.prior for effect in self.each_frame])
        self._last: Scene | None = None
        self._theta = unknowns.start
        first = staged(blank(), effects, unknowns.values(unknowns.start))
        self.correction = (
            Correction(first.instrument.sensor_errors, sample()) if sample and first.sensor.errors else None
        )
        self.learns_sensor = bool(sample) and "response" in unknowns
        self.correlated = self.correction is not None or self.learns_sensor

    def scene(self, theta: Array) -> Scene:
        """At these parameters. It takes over the optics of the one before, where they are the same."""
        if self._last and np.array_equal(theta, self._theta):
            return self._last
        scene = staged(self._blank(), self.effects, self.unknowns.values(theta.copy()))
        if self._last and self._last.optics == scene.optics:
            scene.imagers = self._last.imagers
        if self.correction:
            scene.sensor.halo = self.correction.halo
        self._last, self._theta = scene, theta.copy()
        return scene

    def at(self, theta: Array) -> Terms:
        return _Pass(self, self.scene(theta))


class _Pass:
    """Keeps the latest chunk's light, since each frame's own unknowns are found in several steps."""

    def __init__(self, model: ExactModel, scene: Scene) -> None:
        self._model, self._scene, self._halos = model, scene, scene.halos
        self._chunk: Chunk | None = None
        self._lights: dict[int, list[Light]] = {}

    def __call__(self, chunk: Chunk, own: Array | None = None) -> Iterator[Term]:
        model = self._model
        if chunk is not self._chunk:
            self._chunk, self._record, self._lights = chunk, Record(self._scene, chunk), {}
        for channel, halo in enumerate(self._halos):
            parts = [] if own is None else model.frame_unknowns.split(own[channel].astype(self._scene.real))
            values = {effect.name: part for effect, part in zip(model.each_frame, parts, strict=False)}
            lights = self._light(channel, values.get("pointing"))
            views = [ExactView(model.fitted, model.unknowns, light, values) for light in lights]
            for view, partner in zip(views, reversed(views), strict=True):
                variance, alone, pinned = (halo if model.correlated else Halo()).noise(view)
                usable, ruined = self._record.usable, self._record.loop_open
                yield Term(
                    channel, view, partner, variance, 1 / len(views), usable, alone, pinned, None, ruined
                )

    def _light(self, channel: int, tilt: Array | None) -> list[Light]:
        if lights := self._lights.get(channel):
            moved = 0 if tilt is None else np.sum((tilt - lights[0].tilt) ** 2, axis=1).max()
            if self._scene.fluxes[channel, 0] * (np.pi / 2) ** 2 * moved <= _LINEAR_PHOTONS:
                return lights
        phases = self._halos[channel].copies(self._record.chunk)
        lights = [Light(self._record, channel, phase, tilt, copy) for copy, phase in enumerate(phases)]
        if self._model.each_frame:
            self._lights[channel] = lights
        return lights
