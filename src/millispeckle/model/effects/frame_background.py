"""Each frame's own flat background."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.model.effects.base import FrameEffect, FrameView
from millispeckle.model.estimates import FLUX
from millispeckle.model.scene import Moments
from millispeckle.solver.frames import FramePrior


class FrameBackground(FrameEffect):
    name, meaning = "background", "the background changes by {:.2g} photons rms from frame to frame"
    units = FLUX

    def setup(self) -> None:
        camera = self.experiment.camera
        width = max(1, 3 * camera.read_noise, camera.background, 1e-4 * self.stars.mean())
        self.prior = FramePrior(1, width)

    def place(self, moments: Moments, values: Array) -> None:
        moments.offset = values[:, 0]

    def columns(self, view: FrameView) -> Array:
        return np.ones_like(view.sky)[None]
