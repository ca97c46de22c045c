"""The stop's shift and the focal mask's size. Neither is a phase, so their derivatives are differences."""

from collections.abc import Iterator

import numpy as np

from millispeckle.model.chain import Plane
from millispeckle.model.derivatives import Derivative, Images
from millispeckle.model.effects.base import Finding, Keys, Values
from millispeckle.model.effects.calibrated import Calibrated, Parameter
from millispeckle.model.estimates import ANGLE, Estimates
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.optics.coronagraphs.base import Misalignment
from millispeckle.solver.unknowns import Unknowns

_PLACES = {"stop_shift": (0, 1), "mask_radius": (2,)}  # in a `Misalignment`


class CoronagraphMisalignment(Calibrated):
    names = tuple(_PLACES)

    def setup(self) -> None:
        self.kind, settings = self.experiment.coronagraph.choice
        self.shift = [settings.stop.shift.x, settings.stop.shift.y] if hasattr(settings, "stop") else [0, 0]
        self.radius = radius = getattr(settings, "mask_radius", 1)
        both = {
            "stop_shift": Parameter(
                ["stop_shift_x", "stop_shift_y"], "stop's shift", "D", self.shift, 0.1, 0.02
            ),
            "mask_radius": Parameter(
                ["mask_radius"], "focal mask's radius", ANGLE, [radius], radius, radius / 10
            ),
        }
        self.parameters = {part: one for part, one in both.items() if self.experiment.calibrates(part)}

    def stage(self, scene: Scene, values: Values) -> None:
        (x, y), (radius,) = values.get("stop_shift", self.shift), values.get("mask_radius", [self.radius])
        if not 0.3 < radius / self.radius < 2 or (self.parameters and not np.hypot(x, y) < 1):
            raise OverflowError("the coronagraph has run away")
        scene.misalignment = Misalignment(float(x), float(y), float(radius - self.radius))

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        scene, sky, changes = light.scene, light.sky, []
        before = np.array(
            [wave.beams[sky.rows][:, wave.sources.searchsorted(sky.bright)] for wave in light.waves]
        )
        for place in (place for part in self.parameters for place in _PLACES[part]):
            pairs = zip(scene.nudged[place][light.channel], light.waves, strict=True)
            after = np.array(
                [imager.towards(*sky.linearised)(wave.field[sky.rows]) for imager, wave in pairs]
            )
            after -= before
            changes.append(
                light.chain.tangent(after, Plane.FOCUS, Plane.EXPOSURE) / float(scene.nudge[place])
            )
        yield Images(np.concatenate([unknowns[part] for part in self.parameters]), np.array(changes))

    def _keys(self, fit: Estimates, part: str) -> Keys:
        if part == "stop_shift":
            return {"stop": {"shift": fit.point(part)}}
        return {part: fit.rounded(fit.unknowns[part])[0]}

    def config(self, fit: Estimates) -> Keys:
        keys = {key: value for part in self.parameters for key, value in self._keys(fit, part).items()}
        return {"coronagraph": {self.kind: keys}}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        texts = {
            "stop_shift": ("stop.shift", "the stop lies ({:.4f}, {:.4f}) D off the pupil's centre"),
            "mask_radius": ("mask_radius", "the focal mask has a radius of {:.3f} λ/D"),
        }
        for part in self.parameters:
            (key, text), remedy = texts[part], {"coronagraph": {self.kind: self._keys(fit, part)}}
            yield from self.moved(
                fit, part, f"coronagraph.{self.kind}.{key}", text.format(*fit[part]), remedy
            )
