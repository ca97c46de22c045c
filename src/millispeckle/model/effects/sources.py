"""Point sources: a flux at each of the given positions."""

from collections.abc import Iterator

import numpy as np

from millispeckle.errors import InputError
from millispeckle.instrument.sky import check_reach, point_sources
from millispeckle.model.derivatives import Derivative, Images
from millispeckle.model.effects.base import Effect, Finding, Keys, Values
from millispeckle.model.estimates import FLUX, Estimates, Result
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.solver.unknowns import Scope, Unknowns

_SAME_SOURCE = 0.5  # λ/D within which a peak in the residuals belongs to the star or a fitted source


class Sources(Effect):
    fitted = True

    def setup(self) -> None:
        experiment = self.experiment
        self.positions = np.array(experiment.fitted_positions, float).reshape(-1, 2)
        if self.estimator:
            key = "sources" if experiment.fit_sources is None else "fit_sources"
            if len(set(experiment.fitted_positions)) < len(self.positions):
                raise InputError(
                    f"{key}: two lie at the same position, so no fit can tell them apart; keep one"
                )
            check_reach(self.positions, experiment, key)

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        names = [[f"flux_{i}{c}" for i in range(len(self.positions))] for c in self.channels]
        lower = 0 if self.experiment.fit.positive else -np.inf
        unknowns.add("flux", names, 0, self.stars[:, None], lower, scope=Scope.ALL)

    def truth(self, by_mode: bool) -> Values:
        positions, fluxes = point_sources(self.experiment)
        distance = np.linalg.norm(positions[:, None] - self.positions, axis=-1)
        if self.experiment.fit.positions and len(positions):
            return {"flux": fluxes[:, distance.argmin(axis=0)]}
        return {"flux": fluxes @ (distance < 1e-9)}

    def stage(self, scene: Scene, values: Values) -> None:
        scene.add_sources(self.positions, values["flux"])

    def simulate(self, scene: Scene) -> None:
        scene.add_sources(*point_sources(self.experiment))

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        if len(self.positions):
            yield Images(unknowns["flux"][light.channel], light.images[1 : 1 + len(self.positions)])

    def results(self, fit: Estimates) -> dict[str, Result]:
        unknowns, flux = fit.unknowns, fit.unknowns["flux"]
        star = unknowns.value(fit.values, "star", self.stars)[:, None]
        contrast, spread = fit["flux"] / star, fit.sigma[flux] ** 2
        if "star" in unknowns:
            place = unknowns["star"][:, None]
            spread = spread - 2 * contrast * fit.covariance[flux, place] + (contrast * fit.sigma[place]) ** 2
        error = np.sqrt(np.maximum(spread, 0)) / np.abs(star)
        return {
            **fit.measured("flux", flux, "flux through the pupil", FLUX, ("source",), each=True),
            "contrast": fit.by_channel(("source",), contrast, "flux over the star's", "1"),
            "contrast_sigma": fit.by_channel(("source",), error, "standard error of the contrast", "1"),
        }

    def suspect(self, peak: tuple[float, float]) -> Keys | None:
        if np.any(np.linalg.norm(np.vstack([(0, 0), self.positions]) - peak, axis=1) < _SAME_SOURCE):
            return None
        points = [{"x": x, "y": y} for x, y in (*self.positions.tolist(), peak)]
        return {"fit_sources": points, "fit": {"positions": True}}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        (x, y), places = fit["position"][-1], fit.unknowns["flux"][:, -1]
        flux, sigma = fit.values[places].mean(), np.linalg.norm(fit.sigma[places]) / len(places)
        kept = [*self.positions[:-1].tolist(), (round(x, 2), round(y, 2))]
        if flux > 0 and np.hypot(x, y) >= _SAME_SOURCE:
            yield Finding(
                "fit_sources",
                f"a source of {flux:.4g} ± {float(f'{sigma:.2g}'):g} photons a frame at "
                f"({x:.2f}, {y:.2f}) λ/D is left out",
                {"fit_sources": [{"x": float(x), "y": float(y)} for x, y in kept]},
            )
