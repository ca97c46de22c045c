"""Where the focal mask lies. Moving it by m is a tilt of −m ahead of the coronagraph, and of +m behind it."""

from collections.abc import Iterator

import numpy as np

from millispeckle.model.chain import Plane
from millispeckle.model.derivatives import Derivative, Phases
from millispeckle.model.effects.base import Finding, Keys, Values
from millispeckle.model.effects.calibrated import Calibrated, Parameter
from millispeckle.model.estimates import ANGLE, Estimates
from millispeckle.model.light import Light, tilt_maps
from millispeckle.model.scene import Scene
from millispeckle.optics.bases.modes import Modes
from millispeckle.solver.unknowns import Unknowns


class FocalMask(Calibrated):
    names = ("mask_shift",)

    def setup(self) -> None:
        self.kind, settings = self.experiment.coronagraph.choice
        self.start = np.array([value for _, value in getattr(settings, "mask_shift", ())] or [0.0, 0.0])
        shift = Parameter(["mask_shift_x", "mask_shift_y"], "focal mask's shift", ANGLE, self.start, 1, 0.15)
        self.parameters = {"mask_shift": shift}

    def stage(self, scene: Scene, values: Values) -> None:
        if self.experiment.learns_sensor(self.estimator):  # its halo must be moved back too
            scene.movable |= self.fitted or bool(self.start.any())
        if (shift := values.get("mask_shift", self.start)).any():
            tilt = np.tensordot(shift.astype(scene.real), tilt_maps(scene), 1)
            scene.static, scene.mask_shift = scene.static - tilt, shift
            scene.downstream = tilt if scene.downstream is None else scene.downstream + tilt

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        places, tilts = unknowns["mask_shift"][None], tilt_maps(light.scene)
        ahead, behind = self.instrument.once(lambda: (Modes(-tilts), Modes(tilts)), "mask tilts", tilts.dtype)
        yield Phases(places, ahead)
        yield Phases(places, behind, plane=Plane.STOP)

    def config(self, fit: Estimates) -> Keys:
        return {"coronagraph": {self.kind: {"mask_shift": fit.point("mask_shift")}}}

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        text = "the focal mask lies ({:.3f}, {:.3f}) λ/D from the star".format(*fit["mask_shift"])
        yield from self.moved(
            fit, "mask_shift", f"coronagraph.{self.kind}.mask_shift", text, self.config(fit)
        )
