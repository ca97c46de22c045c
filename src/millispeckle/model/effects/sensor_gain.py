"""The sensor's report over the true phase."""

from collections.abc import Iterator

import numpy as np

from millispeckle.model.derivatives import Derivative, FramePhases
from millispeckle.model.effects.base import Finding, Keys, Values
from millispeckle.model.effects.calibrated import Calibrated, Parameter
from millispeckle.model.estimates import Estimates
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.solver.unknowns import Unknowns


class SensorGain(Calibrated):
    """The recording is already divided by the config's gain."""

    names, in_response = ("sensor_gain",), True

    def setup(self) -> None:
        sensor = self.experiment.corrected_sensor(self.estimator)
        self.start = start = sensor.gain if sensor else 1.0
        gain = Parameter(
            "sensor_gain", "sensor's report over the true phase", "1", start, 3 * start, 0.2 * start
        )
        self.parameters = {"sensor_gain": gain}

    def truth(self, by_mode: bool) -> Values:
        sensor = self.experiment.sensor
        return {"sensor_gain": np.array(sensor.gain)} if sensor and self.estimator else {}

    def stage(self, scene: Scene, values: Values) -> None:
        if "sensor_gain" in values:
            gain = float(values["sensor_gain"])
            if gain < 0.05 * self.start:
                raise OverflowError("the sensor's gain has run away")
            scene.sensor.weights = np.array([[self.start / gain]])
            if "noise" in scene.sensor.errors:
                scene.sensor.errors["noise"] *= (self.start / gain) ** 2

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        """∂φ/∂g = −φ/g, from this light's own copy of the record."""
        assert light.scene.sensor.weights is not None
        change = light.scene.cast(light.phase[light.sky.rows]) * (
            -light.scene.sensor.weights.item() / self.start
        )
        yield FramePhases(unknowns["sensor_gain"].reshape(1), change[None])

    def config(self, fit: Estimates) -> Keys:
        return {"sensor": {"gain": fit.rounded(fit.unknowns["sensor_gain"])}}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        text = f"the sensor reports {fit['sensor_gain']:.3f} of the true phase, not {self.start:g}"
        yield from self.moved(fit, "sensor_gain", "sensor.gain", text, self.config(fit))
