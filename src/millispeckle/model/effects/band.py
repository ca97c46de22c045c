"""A band of wavelengths in each channel."""

from collections.abc import Iterator

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Filter
from millispeckle.instrument.camera import camera_reach
from millispeckle.instrument.filters import read_curve
from millispeckle.model.effects.base import Effect, Finding, Keys, Values
from millispeckle.model.estimates import Estimates
from millispeckle.model.scene import Scene
from millispeckle.optics.band import curve_band, fewer, flat_band, quadrature

_COARSE = 7.0  # λ/D out to which a coarse scene has the band right
_FAINT = 2.5  # λ/D from a faint source, beyond which its speckles are lost among the star's


class Band(Effect):
    settings = (0.1, 0.2, 0.5)

    def stage(self, scene: Scene, values: Values) -> None:
        band, centre = self.experiment.bandwidth, self.experiment.wavelengths[0]
        reach = float(np.hypot(self.experiment.dispersion.x, self.experiment.dispersion.y))
        reach += min(float(np.hypot(*camera_reach(self.experiment))), _COARSE if scene.coarse else np.inf)

        def nodes() -> tuple[Array, Array]:
            return quadrature(
                *curve_band(*read_curve(band, centre)) if isinstance(band, Filter) else flat_band(band), reach
            )

        if band:
            scene.band = self.instrument.once(nodes, "band", band, centre, reach)
        if band and self.estimator and scene.real is np.float32:
            scene.faint_shares = self.instrument.once(
                lambda: fewer(*scene.band, _FAINT), "faint", band, centre, reach
            )

    def suspect(self, peak: tuple[float, float]) -> Keys | None:
        return None if self.experiment.bandwidth else self.sized(self.settings[0])

    def sized(self, size: float) -> Keys:
        return {"bandwidth": round(size, 2)}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        width = self.experiment.bandwidth
        yield Finding("bandwidth", f"the light spans a band of {width:.0%}", {"bandwidth": width})
