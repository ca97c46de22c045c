"""How strong the turbulence is in each frame, for which the record's own variance is the gauge."""

from collections.abc import Callable, Iterable

import numpy as np

from millispeckle.model.effects.base import Effect
from millispeckle.model.scene import Record, Scene
from millispeckle.recording import Chunk

_CALM = 1e-6  # rad²
_FARTHEST = 3


class Seeing(Effect):
    """It has no unknowns: the sensor's errors follow it, each by a swing of its own."""

    usual: float | None = None
    """The gauge's mean, in rad²."""

    def setup(self) -> None:
        sensor = self.experiment.corrected_sensor(self.estimator)
        self._needed = bool(sensor and (sensor.calibrate or sensor.sensed_cycles))

    def survey(self, scene: Scene, chunks: Callable[[], Iterable[Chunk]]) -> None:
        if self._needed and self.usual is None:
            self.usual = float(np.concatenate([scene.power(chunk.phase) for chunk in chunks()]).mean())

    def read(self, record: Record, scene: Scene) -> None:
        if self.usual is not None:
            power = scene.power(record.chunk.phase) if record.power is None else record.power
            ratio = (power + _CALM) / (self.usual + _CALM)
            record.seeing = np.log(ratio).clip(-_FARTHEST, _FARTHEST).astype(scene.real)
