"""What the air does that no wavefront sensor reports: dispersion, and scintillation."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from millispeckle.model.chain import Plane
from millispeckle.model.derivatives import Derivative, FramePhases, Images
from millispeckle.model.effects.base import Finding, Keys, Values
from millispeckle.model.effects.calibrated import Calibrated, Parameter
from millispeckle.model.estimates import ANGLE, Estimates
from millispeckle.model.light import Light, tilt_maps
from millispeckle.model.scene import Scene
from millispeckle.solver.unknowns import Unknowns


class _Vector(Calibrated):
    """Two unknowns along x and y, whose name is that of their key."""

    symptom: str
    sizes: ClassVar[tuple[str, float, float]]
    """Their unit, the width of a wide prior, and the stride."""

    def setup(self) -> None:
        (self.name,), (units, width, stride) = self.names, self.sizes
        self.start = np.array([value for _, value in getattr(self.experiment, self.name)])
        names = [f"{self.name}_{axis}" for axis in "xy"]
        self.parameters = {self.name: Parameter(names, self.name, units, self.start, width, stride)}

    def config(self, fit: Estimates) -> Keys:
        return {self.name: fit.point(self.name)}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        yield from self.moved(fit, self.name, self.name, self.symptom, self.config(fit))


class Dispersion(_Vector):
    """See `optics.imaging.Imager`."""

    names, sizes = ("dispersion",), (ANGLE, 30, 1)
    symptom = "each wavelength's image lies at its own place"

    def stage(self, scene: Scene, values: Values) -> None:
        scene.dispersion = values.get(self.name, self.start)

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        offsets = np.array([1 / wave.imager.scale - 1 for wave in light.waves], light.scene.real)
        beams = (light.chain.tangent(tilt, Plane.PUPIL, Plane.FOCUS) for tilt in tilt_maps(light.scene))
        changes = [light.chain.tangent((one.T * offsets).T, Plane.FOCUS, Plane.EXPOSURE) for one in beams]
        yield Images(unknowns[self.name], np.array(changes))


class Scintillation(_Vector):
    """See `layers.sensor.Scintillation`."""

    names, sizes = ("scintillation",), ("D", 0.02, 0.004)
    symptom = "the halo is brighter on one side of the star"

    def stage(self, scene: Scene, values: Values) -> None:
        if self.name in values or self.start.any():
            scene.scintillation = values.get(self.name, self.start)

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        layer = light.record.scintillation
        slopes = layer.slopes(light.scene.cast(layer.phase[light.sky.rows]))
        yield FramePhases(unknowns[self.name], 1j * np.array(slopes))
