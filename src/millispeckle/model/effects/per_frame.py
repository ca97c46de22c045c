"""Unknowns that each frame has for itself, which are marginalised and not reported."""

from collections.abc import Iterator

import numpy as np

from millispeckle.arrays import Array
from millispeckle.model.chain import Plane
from millispeckle.model.effects.base import Effect, Finding, Keys
from millispeckle.model.estimates import ANGLE, FLUX, Estimates, Result
from millispeckle.model.light import Light
from millispeckle.solver.frames import FramePrior


class FrameEffect(Effect):
    name: str
    """In `fit.per_frame`."""
    meaning: str
    units: str
    prior: FramePrior
    plane: Plane

    @property
    def fitted(self) -> bool:  # type: ignore[override]
        return self.name in self.experiment.fit.chosen("per_frame")

    def columns(self, light: Light) -> Array:
        """(unknown, frame, pixel): the change in `plane` with each frame's own unknowns."""
        raise NotImplementedError

    def suspect(self, peak: tuple[float, float]) -> Keys | None:
        return None if self.fitted else self._keys(self.name)

    def results(self, fit: Estimates) -> dict[str, Result]:
        if not self.fitted:
            return {}
        meaning = f"rms change of the {self.name} from frame to frame"
        return {f"frame_{self.name}_rms": Result((), self._rms(fit), meaning, self.units)}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        yield Finding("fit.per_frame", self.meaning.format(self._rms(fit)), self._keys())

    def _rms(self, fit: Estimates) -> float:
        return float(np.sqrt(np.mean(fit.frame_scatter[self.name] ** 2)))

    def _keys(self, *more: str) -> Keys:
        return {"fit": {"per_frame": [*self.experiment.fit.chosen("per_frame"), *more]}}


class FrameFlux(FrameEffect):
    """A factor on the star and the sources, as under cloud. Its mean is 1, so fluxes are means over time."""

    name, meaning = "flux", "the star's flux changes by {:.1%} rms from frame to frame"
    units, plane = "1", Plane.DETECTOR
    prior = FramePrior(1, 0.2, stride=3, factor=True)

    def columns(self, light: Light) -> Array:
        """As in the derivative by the star's flux, with which this one must agree, the halo is its mean."""
        return (light.chunk.expose(light.coherent) + light.fluxes[0] * light.mean_halo)[None]


class FrameBackground(FrameEffect):
    name, meaning = "background", "the background changes by {:.2g} photons rms from frame to frame"
    units, plane = FLUX, Plane.DETECTOR

    def setup(self) -> None:
        camera = self.experiment.camera
        width = max(1, 3 * camera.read_noise, camera.background, 1e-4 * self.stars.mean())
        self.prior = FramePrior(1, width)

    def columns(self, light: Light) -> Array:
        return np.ones_like(light.mean)[None]


class FramePointing(FrameEffect):
    """Jitter ahead of the coronagraph that the sensor misses."""

    name, meaning = "pointing", "the pointing jitters by {:.2g} λ/D rms on each axis, which the sensor misses"
    units, plane = ANGLE, Plane.EXPOSURE
    prior = FramePrior(2, 0.1, stride=0.2)

    def columns(self, light: Light) -> Array:
        return light.pointing
