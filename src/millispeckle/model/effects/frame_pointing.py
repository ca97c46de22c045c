"""Each frame's own pointing: jitter ahead of the coronagraph that the sensor misses."""

from millispeckle.arrays import Array
from millispeckle.model.effects.base import FrameEffect, FrameView
from millispeckle.model.estimates import ANGLE
from millispeckle.model.scene import Moments
from millispeckle.solver.frames import FramePrior


class FramePointing(FrameEffect):
    name, meaning = "pointing", "the pointing jitters by {:.2g} λ/D rms on each axis, which the sensor misses"
    units = ANGLE
    prior = FramePrior(2, 0.1, stride=0.2)

    def place(self, moments: Moments, values: Array) -> None:
        moments.tilt = values

    def columns(self, view: FrameView) -> Array:
        return view.scaled(view.light.pointing)
