"""The phase that the sensor misses or invents. `model.correction` images it."""

from collections.abc import Iterator

import numpy as np

from millispeckle.model.derivatives import Derivative, Images
from millispeckle.model.effects.base import Effect, Values
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.solver.unknowns import Unknowns


class SensorError(Effect):
    """No key gives the size of the blind part, so that one is always fitted, and with it its `swing`."""

    def setup(self) -> None:
        sensor = self.experiment.corrected_sensor(self.estimator)
        self.sizes = self.instrument.sensor_errors.variance if sensor and not sensor.calibrate else {}
        self.free = [kind for kind in self.sizes if kind == "blind" or (sensor and sensor.fit_rms)]
        self.fitted, self.swings = bool(self.free), "blind" in self.free

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        for kind in self.free:
            unknowns.add(f"{kind}_variance", f"{kind}_variance", self.sizes[kind], 1, 0)
        if self.swings:
            unknowns.add("blind_swing", "blind_swing", 0, 3)

    def truth(self, by_mode: bool) -> Values:
        return dict.fromkeys(("blind_variance", "blind_swing"), np.array(np.nan)) if by_mode else {}

    def stage(self, scene: Scene, values: Values) -> None:
        scene.errors = {
            kind: max(float(values.get(f"{kind}_variance", size)), 0) for kind, size in self.sizes.items()
        }
        scene.blind_swing = float(values.get("blind_swing", 0))

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        if light.scatter:
            for kind in self.free:
                column = light.scatter.column(kind, light.chunk.expose(light.known), float(light.fluxes[0]))
                yield Images(unknowns[f"{kind}_variance"].reshape(1), column[None])
            if self.swings:
                yield Images(
                    unknowns["blind_swing"].reshape(1), light.chunk.expose(light.by_blind_swing)[None]
                )
