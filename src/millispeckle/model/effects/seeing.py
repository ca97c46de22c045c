"""How strong the turbulence is in each frame, as the record's own variance measures it."""

from collections.abc import Callable, Iterable

import numpy as np

from millispeckle.model.effects.base import Effect, Values
from millispeckle.model.record import is_open
from millispeckle.model.scene import Scene
from millispeckle.recording import Chunk


class Seeing(Effect):
    """It has no unknowns: the sensor's errors follow it, each with a slope of its own."""

    usual: float | None = None
    """That variance's mean while the loop is closed, in rad²."""

    def setup(self) -> None:
        sensor = self.experiment.corrected_sensor(self.estimator)
        self._needed = bool(sensor and (sensor.calibrate or sensor.sensed_cycles))
        self._saturates = self.experiment.learns_sensor(self.estimator) and self.experiment.fit.outliers

    def survey(self, scene: Scene, chunks: Callable[[], Iterable[Chunk]]) -> None:
        if self._needed and self.usual is None:
            power = np.concatenate([scene.power(chunk.phase) for chunk in chunks()])
            opened = is_open(power, 2 * np.quantile(power, 0.25)) & self._saturates
            self.usual = float(power[~opened].mean())

    def stage(self, scene: Scene, values: Values) -> None:
        scene.sensor.usual_power, scene.sensor.saturates = self.usual, self._saturates
