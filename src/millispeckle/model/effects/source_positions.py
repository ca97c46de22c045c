"""Where the point sources lie."""

from collections.abc import Iterator

import numpy as np

from millispeckle import compiled
from millispeckle.instrument.sky import point_sources
from millispeckle.model.derivatives import Derivative, Images
from millispeckle.model.effects.base import Effect, Finding, Keys, Values
from millispeckle.model.estimates import ANGLE, Estimates, Result
from millispeckle.model.light import Light, tilt_maps
from millispeckle.model.scene import Scene
from millispeckle.solver.unknowns import Scope, Unknowns

_STRIDE = 0.5  # λ/D


class SourcePositions(Effect):
    def setup(self) -> None:
        self.start = np.array(self.experiment.fitted_positions, float).reshape(-1, 2)
        self.fitted = self.experiment.fit.positions and len(self.start) > 0

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        names = [[f"x_{i}", f"y_{i}"] for i in range(len(self.start))]
        unknowns.add("position", names, self.start, 1, stride=_STRIDE, scope=Scope.ALL)

    def truth(self, by_mode: bool) -> Values:
        positions = point_sources(self.experiment)[0]
        if not len(positions):
            return {}
        return {
            "position": positions[np.linalg.norm(self.start[:, None] - positions, axis=-1).argmin(axis=1)]
        }

    def stage(self, scene: Scene, values: Values) -> None:
        scene.positions[1 : 1 + len(self.start)] = values.get("position", self.start)

    def simulate(self, scene: Scene) -> None:
        """The true sources come with their positions."""

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        count = len(self.start)
        slopes = np.zeros((2, count, *light.samples.shape), light.scene.real)
        for number, wave in enumerate(light.waves):
            if not len(sources := wave.sources[(wave.sources > 0) & (wave.sources <= count)]):
                continue
            propagator = wave.imager.towards(light.scene.positions[sources], light.angles, light.rough)
            for slope, tilt in zip(slopes, tilt_maps(light.scene), strict=True):
                changes = propagator(compiled.fields.times(wave.field, tilt, 1j * wave.imager.scale))
                for k, source in enumerate(sources):
                    lever = light.intensity.lever(number, slice(None), sources[[k]])
                    lever.add_change(changes[:, k : k + 1], slope[source - 1])
        by_x, by_y = light.optics.pixels.collect(slopes).swapaxes(1, 2)
        if light.angles is not None:
            cos, sin = (f(light.angles)[:, None, None].astype(by_x.dtype) for f in (np.cos, np.sin))
            by_x, by_y = cos * by_x + sin * by_y, cos * by_y - sin * by_x
        yield Images(unknowns["position"].T.ravel(), light.exposed(np.concatenate([by_x, by_y], axis=1)))

    def results(self, fit: Estimates) -> dict[str, Result]:
        out: dict[str, Result] = {}
        for axis, name in enumerate("xy"):
            key, meaning = f"source_{name}", f"position along {name}"
            if self.fitted:
                out |= fit.measured(key, fit.unknowns["position"][:, axis], meaning, ANGLE, ("source",))
            else:
                out[key] = Result(("source",), self.start[:, axis], meaning, ANGLE)
        return out

    def suspect(self, peak: tuple[float, float]) -> Keys | None:
        return {"fit": {"positions": True}} if len(self.start) and not self.fitted else None

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        moved = np.linalg.norm((fit["position"] - self.start) / fit.sigma[fit.unknowns["position"]], axis=1)
        points, source = self.start.copy(), int(moved.argmax())
        points[source] = x, y = fit["position"][source].round(2)
        yield Finding(
            "fit_sources",
            "the source given at ({:g}, {:g}) lies at ({:g}, {:g}) λ/D".format(*self.start[source], x, y),
            {"fit_sources": [{"x": x, "y": y} for x, y in points.tolist()], "fit": {"positions": True}},
        )
