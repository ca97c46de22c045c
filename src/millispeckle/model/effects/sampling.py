"""The camera's pixels per λ/D."""

from collections.abc import Iterator

import numpy as np

from millispeckle.model.derivatives import Derivative, Images
from millispeckle.model.effects.base import Finding, Keys, Values
from millispeckle.model.effects.calibrated import Calibrated, Parameter
from millispeckle.model.estimates import Estimates, Result
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.solver.unknowns import Unknowns

_STRIDE = 0.08
_SAME = 0.3  # of their error: where the gain is off by as much as the sampling, the wavelength is at fault


class Sampling(Calibrated):
    names = ("sampling",)

    def setup(self) -> None:
        start = self.experiment.sampling
        sampling = Parameter("sampling", "pixels per lambda/D", "pixel", start, start, _STRIDE * start)
        self.parameters = {"sampling": sampling}

    def truth(self, by_mode: bool) -> Values:
        truth = self.experiment.camera.truth
        return {"sampling": np.array(truth.sampling)} if truth and truth.sampling else {}

    def stage(self, scene: Scene, values: Values) -> None:
        scene.sampling = float(values.get("sampling", self.experiment.sampling))
        scene.movable |= self.fitted and bool(self.estimator)
        if (
            "sampling" in values
            and self.estimator
            and not 0.3 < scene.sampling / self.experiment.sampling < 3
        ):
            raise OverflowError("the sampling has run away")

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        change = light.chunk.expose(light.resampled.by_sampling(light.samples))
        yield Images(unknowns["sampling"].reshape(1), change[None])

    def results(self, fit: Estimates) -> dict[str, Result]:
        out = super().results(fit)
        if out and (mas := self.experiment.mas_per_lambda_over_d):
            scale, error = mas / fit["sampling"], mas * out["sampling_sigma"].values / fit["sampling"] ** 2
            out["plate_scale_mas"] = Result((), scale, "plate scale", "mas")
            out["plate_scale_mas_sigma"] = Result((), error, "standard error of the plate scale", "mas")
        return out

    def config(self, fit: Estimates) -> Keys:
        sampling, mas = fit.rounded(fit.unknowns["sampling"]), self.experiment.mas_per_lambda_over_d
        if mas and self.experiment.camera.plate_scale_mas:
            return {"camera": {"plate_scale_mas": float(f"{mas / fit['sampling']:.6g}")}}
        return {"camera": {"sampling": sampling}}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        experiment, remedy = self.experiment, self.config(fit)
        ratio, key = float(fit["sampling"]) / experiment.sampling, next(iter(remedy["camera"]))
        text = f"there are {fit['sampling']:.3f} pixels per λ/D, not {experiment.sampling:.3f}"
        if key != "sampling":
            text = f"a pixel spans {remedy['camera'][key]:.4g} mas, so {text} (`camera.sampling`)"
        (finding,) = self.moved(fit, "sampling", f"camera.{key}", text, remedy)
        yield finding
        # A longer wavelength spreads the image, and makes an optical path fewer radians, by the same factor.
        if "sensor_gain" not in fit.unknowns:
            return
        gain = float(fit["sensor_gain"] / fit.unknowns.start[fit.unknowns["sensor_gain"]])
        if abs(gain - ratio) < _SAME * abs(ratio - 1):
            length = float(f"{experiment.wavelength_nm * ratio:.4g}")
            text = (
                f"the sampling and the size of the sensor's phase both point to {length:g} nm, "
                f"not {experiment.wavelength_nm:g} (wavefronts in radians then need `sensor.gain` too)"
            )
            keys = {"wavelength_nm": length} | (remedy if key == "sampling" else {})
            yield Finding("wavelength_nm", text, keys, 2 * finding.sigmas, (finding.key, "sensor.gain"))
