"""A fit's numbers as the effects get them, and the form in which they give their results."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from millispeckle.arrays import Array
from millispeckle.optics.timeline import Timeline
from millispeckle.solver.unknowns import Unknowns

FLUX = "photons/frame"
ANGLE = "lambda/D"


class Result(NamedTuple):
    """A variable of a fit's Dataset."""

    dims: tuple[str, ...]
    values: Any
    long_name: str
    units: str = "1"


@dataclass(frozen=True)
class Estimates:
    """Values and their covariance, laid out as `unknowns` says."""

    unknowns: Unknowns
    values: Array
    covariance: Array
    timeline: Timeline
    spectral: bool
    """Whether the experiment has channels."""
    strengths: dict[str, float] = field(default_factory=dict)
    """Of the priors that the evidence chose."""
    frame_scatter: dict[str, Array] = field(default_factory=dict)
    """The rms of each frame's own unknowns, less their noise."""

    @cached_property
    def sigma(self) -> Array:
        """The error bars."""
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    def __getitem__(self, part: str) -> Array:
        return self.values[self.unknowns[part]]

    def rounded(self, places: Array) -> Any:
        """Values as plain numbers for a config, to a tenth of their error bar."""
        digits = np.clip(1 - np.floor(np.log10(np.maximum(self.sigma[places], 1e-8))), 0, 8).astype(int)
        return np.vectorize(lambda value, count: round(float(value), int(count)) + 0.0)(
            self.values[places], digits
        ).tolist()

    def point(self, part: str) -> dict[str, float]:
        """The same for a pair along x and y."""
        return dict(zip("xy", self.rounded(self.unknowns[part]), strict=True))

    def by_channel(self, dims: tuple[str, ...], values: Array, long_name: str, units: str) -> Result:
        """From (channel, ...): with the channel last, or without it where there are none."""
        if self.spectral:
            return Result((*dims, "channel"), np.moveaxis(values, 0, -1), long_name, units)
        return Result(dims, values[0], long_name, units)

    def measured(
        self,
        name: str,
        places: Array,
        long_name: str,
        units: str,
        dims: tuple[str, ...] = (),
        each: bool = False,
    ) -> dict[str, Result]:
        """A variable and its `_sigma`. With `each`, the first axis of `places` is the channel."""
        make = self.by_channel if each else Result
        return {
            name: make(dims, self.values[places], long_name, units),
            f"{name}_sigma": make(dims, self.sigma[places], f"standard error of the {long_name}", units),
        }
