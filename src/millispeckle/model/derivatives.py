"""The forms in which an effect states how the frames change with its unknowns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from millispeckle.arrays import Array


@dataclass(frozen=True)
class Images:
    """The change of each camera frame, (unknown, frame, pixel)."""

    places: Array
    values: Array
    light: bool = True
    """Whether it is light from the sky, which follows each frame's flux."""


@dataclass(frozen=True)
class Phases:
    """The change of a pupil's phase: (unknown, y, x), or (unknown, major sensor frame, y, x).

    A gradient then takes one transform backwards, however many such unknowns there are.
    """

    places: Array
    """(knot, unknown). With several knots, each acts by its share of the drift."""
    maps: Array
    imaginary: Array | None = None
    """The places of unknowns that multiply j times the same maps."""
    downstream: bool = False

    @cached_property
    def doubled(self) -> Array:
        """Real maps with each sample twice, which multiply a complex field faster."""
        return self.maps if np.iscomplexobj(self.maps) else np.repeat(self.maps, 2, axis=-1)

    @property
    def parts(self) -> list[Array]:
        """The places of the real parts, and of any imaginary ones."""
        return [self.places] if self.imaginary is None else [self.places, self.imaginary]


Derivative = Images | Phases
