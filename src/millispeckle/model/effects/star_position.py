"""Where the star lies on the camera."""

from collections.abc import Iterator

import numpy as np

from millispeckle.instrument.camera import star_pixel, window_corner
from millispeckle.model.derivatives import Derivative, Images
from millispeckle.model.effects.base import Finding, Keys, Values
from millispeckle.model.effects.calibrated import Calibrated, Parameter
from millispeckle.model.estimates import Estimates
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.solver.unknowns import Unknowns

_STRIDE = 0.4  # λ/D in one step


class StarPosition(Calibrated):
    """It counts as `camera.star` does: on the detector, unless the config gave the window's corner."""

    names = ("star",)

    def setup(self) -> None:
        observed = self.experiment.observed
        self.origin = window_corner(self.experiment) * bool(
            observed and observed.corner and observed.corner.from_star
        )
        self.start = star_pixel(self.experiment) + self.origin
        names, pixels = ["star_x", "star_y"], self.experiment.sampling
        star = Parameter(names, "star's position", "pixel", self.start, 3 * pixels, _STRIDE * pixels)
        self.parameters = {"star_pixel": star}

    def truth(self, by_mode: bool) -> Values:
        truth = self.experiment.camera.truth
        return {"star_pixel": np.array([truth.star.x, truth.star.y])} if truth and truth.star else {}

    def stage(self, scene: Scene, values: Values) -> None:
        scene.star = values.get("star_pixel", self.start) - self.origin
        scene.movable |= self.fitted and bool(self.estimator)

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        yield Images(
            unknowns["star_pixel"], light.exposed(light.resampled.by_star(light.samples).swapaxes(0, 1))
        )

    def config(self, fit: Estimates) -> Keys:
        return {"camera": {"star": fit.point("star_pixel")}}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        (x, y), off = fit["star_pixel"], np.linalg.norm(fit["star_pixel"] - self.start)
        text = f"the star is at ({x:.2f}, {y:.2f}), {off:.2f} pixels from where the config has it"
        yield from self.moved(fit, "star_pixel", "camera.star", text, self.config(fit))
