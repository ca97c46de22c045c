"""Each frame's own flux, as under passing cloud or scintillation."""

from millispeckle.arrays import Array
from millispeckle.model.effects.base import FrameEffect, FrameView
from millispeckle.model.scene import Moments
from millispeckle.solver.frames import FramePrior


class FrameFlux(FrameEffect):
    """A factor on the star and the sources alike. Its mean is 1, so fluxes are means over the sequence."""

    name, meaning = "flux", "the star's flux changes by {:.1%} rms from frame to frame"
    units = "1"
    prior = FramePrior(1, 0.2, stride=3, factor=True)

    def place(self, moments: Moments, values: Array) -> None:
        moments.gain = values[:, 0]

    def columns(self, view: FrameView) -> Array:
        light = view.light
        if light.scatter is None:
            return view.sky[None]
        # As in the derivative by the star's flux, with which this one must agree, the halo is its mean.
        return light.chunk.expose(light.known + light.fluxes[0] * light.halo)[None]
