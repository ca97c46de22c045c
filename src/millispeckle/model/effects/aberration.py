"""The static aberration ahead of the coronagraph, which may drift and may have an amplitude part."""

from collections.abc import Iterator

import numpy as np

from millispeckle.arrays import Array, complex_type
from millispeckle.errors import InputError
from millispeckle.instrument.aberration import per_mode
from millispeckle.instrument.sky import build_timeline
from millispeckle.model.chain import Plane
from millispeckle.model.effects.base import Finding, Keys, Values
from millispeckle.model.effects.surface import SurfaceEffect
from millispeckle.model.estimates import Estimates, Result
from millispeckle.model.scene import Scene
from millispeckle.solver.unknowns import Unknowns

_DRIFT_STEPS = 101


class Aberration(SurfaceEffect):
    fitted, plane, key, letter, prefix = True, Plane.PUPIL, "aberration", "a", ""

    def setup(self) -> None:
        self.surface = aberration = self.experiment.aberration
        self.knots = aberration.drift.knots if aberration.drift and aberration.drift.fit else 1
        self.kinds = ("", "_imag")[: 1 + (aberration.complex or self.experiment.calibrates("amplitude"))]

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        """Amplitude errors that nobody has asked for by name have a learnt prior, whatever the modes."""
        super().declare(unknowns, by_mode)
        if len(self.kinds) > 1 and not (by_mode or self.experiment.aberration.complex) and len(self.frame):
            self.tune(unknowns, self.parts[1], np.eye(len(self.frame)))

    def true_coefficients(self, count: int) -> Array:
        aberration = self.experiment.aberration
        static = super().true_coefficients(count) + 1j * per_mode(
            aberration.truth_imag, count, "aberration.truth_imag"
        )
        drift = aberration.drift
        if drift is None:
            return static
        rows = drift.truth or (None,) * drift.knots
        if len(rows) != drift.knots:
            raise InputError(
                f"aberration.drift.truth: {len(rows)} lists for {drift.knots} knots; give one for each"
            )
        return static + np.array([per_mode(row, count, "aberration.drift.truth") for row in rows])

    def true_values(self, by_mode: bool) -> Array:
        """A drift that is not fitted counts by its mean."""
        values = super().true_values(by_mode)
        return values if len(values) == self.knots else self.over_time(values)[None]

    def over_time(self, knots: Array) -> Array:
        """The mean along the sequence of true values (knot, ...)."""
        timeline = build_timeline(self.experiment.model_copy(update={"rotation": None}), (0, 1))
        return np.tensordot(timeline.mean_splines(), knots, 1)

    def stage(self, scene: Scene, values: Values) -> None:
        scene.static = self.maps(scene, values)

    def simulate(self, scene: Scene) -> None:
        maps = self.true_maps()
        scene.static = maps.astype(complex_type(scene.real) if np.iscomplexobj(maps) else scene.real)

    def results(self, fit: Estimates) -> dict[str, Result]:
        out = super().results(fit)
        if self.knots > 1:
            splines = fit.timeline.splines(np.linspace(*fit.timeline.span, _DRIFT_STEPS))
            out["drift_weights"] = Result(
                ("progress", "knot"), splines, "weight of each knot along the sequence"
            )
        return out

    def suspect(self, peak: tuple[float, float]) -> Keys | None:
        if self.basis.auto or isinstance(self.surface.prior_rms, tuple):
            return None
        return {"aberration": {"modes": [*self.surface.modes, "auto"]}}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        missed = np.sqrt(np.mean(np.sum(fit["coefficient"][:, -self.basis.auto :] ** 2, axis=1)))
        text = f"the aberration has {missed:.2g} rad rms that the modes cannot describe"
        yield Finding("aberration.modes", text, {"aberration": {"modes": "auto"}})
