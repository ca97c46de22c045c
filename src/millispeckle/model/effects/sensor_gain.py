"""The sensor's report over the true phase."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from millispeckle.model.derivatives import Derivative, Phases
from millispeckle.model.effects.base import GEOMETRY_SLACK, Finding, Keys, Values
from millispeckle.model.effects.calibrated import Calibrated
from millispeckle.model.estimates import Estimates, Result
from millispeckle.model.light import Light
from millispeckle.model.scene import Record, Scene
from millispeckle.solver.unknowns import Unknowns


class SensorGain(Calibrated):
    """The recording is already divided by the config's gain."""

    names, in_response = ("sensor_gain",), True

    def setup(self) -> None:
        sensor = self.experiment.corrected_sensor(self.estimator)
        self.start = sensor.gain if sensor else 1.0

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        start = self.start
        unknowns.add("sensor_gain", "sensor_gain", start, 3 * start, slack=GEOMETRY_SLACK, stride=0.2 * start)

    def truth(self, by_mode: bool) -> Values:
        sensor = self.experiment.sensor
        return {"sensor_gain": np.array(sensor.gain)} if sensor and self.estimator else {}

    def stage(self, scene: Scene, values: Values) -> None:
        if "sensor_gain" in values:
            scene.kept[self] = gain = float(values["sensor_gain"])
            if gain < 0.05 * self.start:
                raise OverflowError("the sensor's gain has run away")
            if "noise" in scene.errors:
                scene.errors["noise"] *= (self.start / gain) ** 2

    def read(self, record: Record, scene: Scene) -> None:
        if self in scene.kept:
            record.chunk = replace(record.chunk, phase=record.chunk.phase * (self.start / scene.kept[self]))

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        change = light.waves[0].imager.cast(light.phase[light.major]) / -light.scene.kept[self]
        yield Phases(unknowns["sensor_gain"].reshape(1, 1), change[None])

    def results(self, fit: Estimates) -> dict[str, Result]:
        if not self.fitted:
            return {}
        return fit.measured(
            "sensor_gain", fit.unknowns["sensor_gain"], "sensor's report over the true phase", "1"
        )

    def config(self, fit: Estimates) -> Keys:
        return {"sensor": {"gain": fit.rounded(fit.unknowns["sensor_gain"])}}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        text = f"the sensor reports {fit['sensor_gain']:.3f} of the true phase, not {self.start:g}"
        yield from self.moved(fit, "sensor_gain", "sensor.gain", text, self.config(fit))
