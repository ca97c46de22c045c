"""How the sensor's pupil lies on the camera's: its rotation, shift and scale."""

from collections.abc import Iterator

import numpy as np

from millispeckle.config.sensor import Sensor
from millispeckle.instrument.sensor import placing_of
from millispeckle.model.derivatives import Derivative, FramePhases
from millispeckle.model.effects.base import Finding, Keys, Values
from millispeckle.model.effects.calibrated import Calibrated, Parameter
from millispeckle.model.estimates import Estimates
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.optics.warp import Placing, Splines, Warp
from millispeckle.solver.unknowns import Unknowns

_PARTS = {
    "sensor_rotation": Parameter(["sensor_rotation_deg"], "turn of the sensor's pupil", "deg", [0], 90, 4),
    "sensor_shift": Parameter(
        ["sensor_shift_x", "sensor_shift_y"], "shift of the sensor's pupil", "D", [0, 0], 0.3, 0.02
    ),
    "sensor_scale": Parameter(["sensor_scale"], "magnification of the sensor's pupil", "1", [1], 0.5, 0.04),
}


class SensorPupil(Calibrated):
    """The unknowns come on top of the config's own placing."""

    names = tuple(_PARTS)

    def setup(self) -> None:
        self.given = placing_of(self.experiment.corrected_sensor(self.estimator) or Sensor())
        self.parameters = {part: one for part, one in _PARTS.items() if self.experiment.calibrates(part)}

    def truth(self, by_mode: bool) -> Values:
        true, given = placing_of(self.experiment.sensor or Sensor()), self.given
        shift = true.shift - given.shift
        values = (
            [np.degrees(true.angle - given.angle)],
            [shift.real, shift.imag],
            [true.scale / given.scale],
        )
        return dict(zip(_PARTS, map(np.array, values), strict=True)) if self.estimator else {}

    def _placing(self, values: Values) -> Placing:
        (angle,), shift, (scale,) = (values.get(part, np.array(one.start)) for part, one in _PARTS.items())
        given = self.given
        return Placing(given.angle + np.radians(angle), given.shift + complex(*shift), given.scale * scale)

    def stage(self, scene: Scene, values: Values) -> None:
        placing = self._placing(values)
        if not 0.4 < placing.scale < 2.5:
            raise OverflowError("the sensor's scale has run away")
        if self.estimator and (self.parameters or placing != Placing()):
            splines = self.instrument.once(lambda: Splines(self.instrument.pupil != 0), "splines")
            scene.sensor.warp = Warp(splines, placing, scene.real)

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        warp = light.record.placement.warp
        placing = warp.placing
        back = np.full_like(warp.origins, -np.exp(-1j * placing.angle) / placing.scale)
        # How the place that each sample is read from moves, as x + jy.
        moves = {
            "sensor_rotation": [-1j * np.radians(1) * warp.origins],
            "sensor_shift": [back, 1j * back],
            "sensor_scale": [-warp.origins * self.given.scale / placing.scale],
        }
        move = np.array([move for part in self.parameters for move in moves[part]])[:, None]
        along_x, along_y = (part.astype(light.scene.real) for part in (move.real, move.imag))
        by_x, by_y = (slopes[light.sky.rows] for slopes in light.record.placement.slopes())
        places = np.concatenate([unknowns[part] for part in self.parameters])
        yield FramePhases(places, by_x * along_x + by_y * along_y)

    def _keys(self, fit: Estimates) -> dict[str, Keys]:
        placing = self._placing({part: np.array(fit.rounded(fit.unknowns[part])) for part in self.parameters})
        x, y, angle, scale = np.round(
            [placing.shift.real, placing.shift.imag, np.degrees(placing.angle), placing.scale], 8
        ).tolist()
        keys = ({"rotation_deg": angle}, {"shift": {"x": x, "y": y}}, {"scale": scale})
        return {part: own for part, own in zip(_PARTS, keys, strict=True) if part in self.parameters}

    def config(self, fit: Estimates) -> Keys:
        return {"sensor": {key: value for own in self._keys(fit).values() for key, value in own.items()}}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        texts = {
            "sensor_rotation": "a rotation of {:.2f}°",
            "sensor_shift": "a shift of ({:.4f}, {:.4f}) D",
            "sensor_scale": "a magnification of {:.4f}",
        }
        for part, keys in self._keys(fit).items():
            text = f"the sensor's pupil needs {texts[part].format(*fit[part])} to lie on the camera's"
            yield from self.moved(fit, part, f"sensor.{next(iter(keys))}", text, {"sensor": keys})
