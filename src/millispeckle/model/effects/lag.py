"""Which sensor frames each exposure holds."""

from collections.abc import Iterator

from millispeckle.model.derivatives import Derivative, Images
from millispeckle.model.effects.base import Finding, Keys, Values
from millispeckle.model.effects.calibrated import Calibrated, Parameter
from millispeckle.model.estimates import Estimates
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.solver.unknowns import Unknowns


class Lag(Calibrated):
    names, in_response = ("lag",), True

    def setup(self) -> None:
        self.start = self.experiment.observed.lag_frames if self.experiment.observed else 0.0
        self.parameters = {"lag": Parameter("lag_frames", "lag", "sensor frames", self.start, 10, 0.5)}

    def stage(self, scene: Scene, values: Values) -> None:
        if "lag" in values:
            scene.sensor.lag = float(values["lag"]) - self.start

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        slopes = light.record.by_lag.astype(light.total.dtype)
        change = slopes[:, None] @ light.total.reshape(*slopes.shape, -1)
        yield Images(unknowns["lag"].reshape(1), change.swapaxes(0, 1))

    def config(self, fit: Estimates) -> Keys:
        """Frames that were handed in as plain arrays have no key for a lag."""
        return (
            {"observed": {"lag_frames": fit.rounded(fit.unknowns["lag"])}} if self.experiment.observed else {}
        )

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        text = f"the camera starts at sensor frame {fit['lag']:.2f}, not {self.start:g}"
        remedy = self.config(fit) or {"fit": {"calibrate": ["lag"]}}
        yield from self.moved(fit, "lag", "observed.lag_frames", text, remedy)
