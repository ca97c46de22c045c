"""The star's flux."""

from collections.abc import Iterator

import numpy as np

from millispeckle.config.unstated import star_prior
from millispeckle.model.derivatives import Derivative, Images
from millispeckle.model.effects.base import Effect, Finding, Keys, Values
from millispeckle.model.estimates import FLUX, Estimates, Result
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.solver.unknowns import Unknowns


class StarFlux(Effect):
    def setup(self) -> None:
        fit = self.experiment.fit
        self.fitted = fit.star_flux or bool(fit.geometry) or "flux" in fit.chosen("per_frame")
        self.fitted |= bool(self.experiment.star_flux_sigma)

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        unknowns.add("star", [f"star_flux{c}" for c in self.channels], self.stars, 1e3 * self.stars)
        if (sigma := star_prior(self.experiment)) and not self.experiment.learns_sensor(self.estimator):
            widths = sigma / self.experiment.star_flux * self.stars
            unknowns.constrain(unknowns["star"], np.diag(widths**-2))

    def stage(self, scene: Scene, values: Values) -> None:
        scene.fluxes[:, 0] = values.get("star", self.stars)

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        yield Images(unknowns["star"][[light.channel]], light.images[:1] + light.mean_halo)

    def results(self, fit: Estimates) -> dict[str, Result]:
        return (
            fit.measured("star_flux", fit.unknowns["star"], "star flux", FLUX, each=True)
            if self.fitted
            else {}
        )

    def suspect(self, peak: tuple[float, float]) -> Keys | None:
        free = self.fitted or self.experiment.learns_sensor(self.estimator)
        return None if free else {"fit": {"star_flux": True}}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        text = f"the star gives {fit['star'].mean():.4g} photons per frame, not {self.stars.mean():.4g}"
        yield Finding(
            "star_flux", f"{text} (or `observed.gain` is off by as much)", {"fit": {"star_flux": True}}
        )
