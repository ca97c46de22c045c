"""The phase that the sensor misses or invents. `model.correction` images it."""

from collections.abc import Iterator

import numpy as np

from millispeckle.model.correction import DescribedHalo
from millispeckle.model.derivatives import Derivative, Images
from millispeckle.model.effects.base import Effect, Values
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.solver.unknowns import Unknowns


class SensorError(Effect):
    """No key gives the size of the blind part, so it is always fitted, as is its slope with the seeing."""

    def setup(self) -> None:
        sensor = self.experiment.corrected_sensor(self.estimator)
        self.sizes = self.instrument.sensor_errors.variance if sensor and not sensor.calibrate else {}
        self.free = [kind for kind in self.sizes if kind == "blind" or (sensor and sensor.fit_rms)]
        self.fitted = bool(self.free)

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        for kind in self.free:
            unknowns.add(f"{kind}_variance", f"{kind}_variance", self.sizes[kind], 1, 0)
        if "blind" in self.free:
            unknowns.add("blind_swing", "blind_swing", 0, 3)

    def truth(self, by_mode: bool) -> Values:
        return dict.fromkeys(("blind_variance", "blind_swing"), np.array(np.nan)) if by_mode else {}

    def stage(self, scene: Scene, values: Values) -> None:
        scene.sensor.errors = {
            kind: max(float(values.get(f"{kind}_variance", size)), 0) for kind, size in self.sizes.items()
        }
        scene.sensor.blind_slope = float(values.get("blind_swing", 0))

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        if isinstance(halo := light.halo, DescribedHalo):
            changes = {f"{kind}_variance": halo.by_variance(kind, light) for kind in self.free}
            if "blind" in self.free:
                changes["blind_swing"] = halo.by_blind_slope(light)
            for part, change in changes.items():
                yield Images(unknowns[part].reshape(1), light.chunk.expose(change)[None])
