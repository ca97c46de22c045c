"""How strong the turbulence is in each frame, as the record's own variance measures it."""

from collections.abc import Callable, Iterable

import numpy as np

from millispeckle.model.effects.base import Effect, Values
from millispeckle.model.scene import Scene
from millispeckle.recording import Chunk


class Seeing(Effect):
    """It has no unknowns: the sensor's errors follow it, each with a slope of its own."""

    usual: float | None = None
    """That variance's mean, in rad²."""

    def setup(self) -> None:
        sensor = self.experiment.corrected_sensor(self.estimator)
        self._needed = bool(sensor and (sensor.calibrate or sensor.sensed_cycles))

    def survey(self, scene: Scene, chunks: Callable[[], Iterable[Chunk]]) -> None:
        if self._needed and self.usual is None:
            self.usual = float(np.concatenate([scene.power(chunk.phase) for chunk in chunks()]).mean())

    def stage(self, scene: Scene, values: Values) -> None:
        scene.sensor.usual_power = self.usual
