"""Charge that spreads to neighbouring pixels. A pixel's area is like a blur of variance fill² / 12."""

from collections.abc import Iterator

from millispeckle.model.derivatives import Derivative, Images
from millispeckle.model.effects.base import Finding, Keys, Values
from millispeckle.model.effects.calibrated import Calibrated, Parameter
from millispeckle.model.estimates import Estimates
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.solver.unknowns import Unknowns


class Blur(Calibrated):
    """The unknown is the variance, in which the frames are nearly linear about zero."""

    names = ("blur",)

    def setup(self) -> None:
        self.start = self.experiment.camera.blur**2
        meaning = "variance of the detector's blur"
        self.parameters = {"blur": Parameter("blur_variance", meaning, "pixel^2", self.start, 1, 0.2)}

    def stage(self, scene: Scene, values: Values) -> None:
        scene.blur = float(values.get("blur", self.start))
        scene.movable |= "blur" in values
        if not -1 < scene.blur < 10:
            raise OverflowError("the blur has run away")

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        change = light.chunk.expose(light.resampled.by_blur(light.samples))
        yield Images(unknowns["blur"].reshape(1), change[None])

    def config(self, fit: Estimates) -> Keys:
        return {"camera": {"blur": round(max(float(fit["blur"]), 0) ** 0.5, 3)}}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        if fit["blur"] > 0:
            text = f"the detector blurs the image by a σ of {fit['blur'] ** 0.5:.2f} pixel"
            yield from self.moved(fit, "blur", "camera.blur", text, self.config(fit))
