"""Pixels that collect light over their area."""

from collections.abc import Iterator

from millispeckle.model.effects.base import Effect, Finding, Keys, Values
from millispeckle.model.estimates import Estimates
from millispeckle.model.scene import Scene


class PixelArea(Effect):
    settings = (0.7, 1.0, 1.0)

    def stage(self, scene: Scene, values: Values) -> None:
        scene.pixel_fill = self.experiment.camera.pixel_fill

    def suspect(self, peak: tuple[float, float]) -> Keys | None:
        return None if self.experiment.camera.pixel_fill else self.sized(1)

    def sized(self, size: float) -> Keys:
        return {"camera": {"pixel_fill": 1 if size > 0.98 else round(size, 2)}}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        fill = self.experiment.camera.pixel_fill
        yield Finding(
            "camera.pixel_fill", f"the pixels collect light over {fill:g} of their width", self.sized(fill)
        )
