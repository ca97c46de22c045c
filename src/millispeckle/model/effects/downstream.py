"""A static aberration behind the coronagraph."""

from collections.abc import Iterator

from millispeckle.config.aberration import Surface
from millispeckle.model.chain import Plane
from millispeckle.model.effects.base import Finding, Keys, Values
from millispeckle.model.effects.surface import SurfaceEffect
from millispeckle.model.estimates import Estimates
from millispeckle.model.scene import Scene

_USUAL: Keys = {"aberration": {"downstream": {"modes": [{"zernike": {"first": 4, "last": 21}}]}}}


class Downstream(SurfaceEffect):
    plane, key, letter, prefix = Plane.STOP, "aberration.downstream", "b", "downstream_"

    def setup(self) -> None:
        self.surface = self.experiment.aberration.downstream or Surface()
        self.fitted = bool(self.surface.modes)

    def stage(self, scene: Scene, values: Values) -> None:
        if self.fitted:
            scene.downstream = self.maps(scene, values)[0]

    def simulate(self, scene: Scene) -> None:
        if self.surface.truth is not None:
            scene.downstream = self.true_maps()[0]

    def suspect(self, peak: tuple[float, float]) -> Keys | None:
        """With no coronagraph between them, the two planes are one."""
        return None if self.fitted or self.experiment.coronagraph.none else _USUAL

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        yield Finding(
            self.key, f"there is {self.rms(fit):.2g} rad rms of aberration behind the coronagraph", _USUAL
        )
