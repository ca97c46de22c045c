"""What the phase that a sensor misses does to the light, where that is learnt from the frames."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from millispeckle.arrays import Array

_LEAST_HALO = 0.3  # of its median


@dataclass(frozen=True)
class Halo:
    """A learnt halo in one channel, for a star of unit flux. Each image is (pixel)."""

    usual: Array
    rings: Array
    """The part of that which is the same all around the star."""
    swing: Array
    """Its change with the turbulence's variance."""
    leans: Array
    """(mode, pixel): its change with odd modes of the known phase."""
    gauges: Array
    """(mode, pupil sample): what gives the size of those."""

    @cached_property
    def least(self) -> float:
        """Its floor in the weights. Without one, the pixels where it dips to zero would steer the fit."""
        return _LEAST_HALO * float(np.median(np.abs(self.usual)))

    def lean(self, phase: Array) -> Array:
        """(frame, pixel), for (frame, y, x)."""
        return (
            phase.real.reshape(-1, self.gauges.shape[1]).astype(self.gauges.dtype, copy=False)
            @ self.gauges.T
            @ self.leans
        )


@dataclass(frozen=True)
class Haze:
    """In one chunk."""

    variance: Array
    """(sensor frame), in rad². It dims the light that the record accounts for."""
    halos: list[Halo]
    """For each channel."""
