"""A flat background."""

from collections.abc import Iterator

import numpy as np

from millispeckle.model.chain import Plane
from millispeckle.model.derivatives import Derivative, Images
from millispeckle.model.effects.base import Effect, Finding, Keys, Values
from millispeckle.model.estimates import FLUX, Estimates, Result
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.solver.unknowns import Unknowns


class Background(Effect):
    def setup(self) -> None:
        self.level, fit = self.experiment.camera.background, self.experiment.fit
        self.fitted = fit.background or "background" in fit.chosen("per_frame")

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        unknowns.add("background", [f"background{c}" for c in self.channels], self.level, self.stars)

    def stage(self, scene: Scene, values: Values) -> None:
        scene.background[:] = values.get("background", self.level)

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        yield Images(unknowns["background"][[light.channel]], np.ones_like(light.mean)[None], Plane.DETECTOR)

    def results(self, fit: Estimates) -> dict[str, Result]:
        if not self.fitted:
            return {}
        return fit.measured("background", fit.unknowns["background"], "background", FLUX, each=True)

    def suspect(self, peak: tuple[float, float]) -> Keys | None:
        return None if self.fitted else {"fit": {"background": True}}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        text = (
            f"every pixel has {fit['background'].mean() - self.level:+.3g} photons that the model lacks, "
            "from the sky or from a missing `observed.dark`"
        )
        yield Finding("camera.background", text, {"fit": {"background": True}})
