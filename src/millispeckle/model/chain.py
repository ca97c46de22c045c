"""The light's path, as layers between named planes. The simulator and the `exact` fit both follow it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from enum import IntEnum, auto
from functools import cache
from typing import Any

from millispeckle.arrays import Array


class Plane(IntEnum):
    """Where a block of unknowns can act. Each leads to the next, but `PUPIL` and `STOP` both to `FOCUS`."""

    RECORD = auto()
    """The sensor's reports (band, sensor frame, y, x)."""
    SENSOR = auto()
    """Phase (sensor frame, y, x) on the sensor's pupil."""
    PUPIL = auto()
    """Phase on the camera's pupil, ahead of the coronagraph."""
    STOP = auto()
    """Phase behind the focal mask, in the plane of the stop."""
    FOCUS = auto()
    """Fields (wavelength, sensor frame, source, sample)."""
    IMAGE = auto()
    """Intensity (sensor frame, sample)."""
    PIXELS = auto()
    """Photons (sensor frame, pixel)."""
    EXPOSURE = auto()
    """Photons (frame, pixel) from the star and the sources, at their mean flux."""
    DETECTOR = auto()
    """The same, at each frame's own flux."""
    FRAMES = auto()
    """Expected frames."""


class Layer(ABC):
    """A step y = f(x), for one chunk. `forward` comes first, and sets the x at which J = ∂f/∂x is taken."""

    @abstractmethod
    def forward(self, value: Any) -> Any:
        """f(x)."""

    def tangent(self, change: Any) -> Any:
        """J δx, which for a linear layer is f(δx). From `IMAGE` on, δx may have further leading axes."""
        return self.forward(change)

    @abstractmethod
    def adjoint(self, values: Any) -> Any:
        """Jᴴ v, for which Re ⟨v, J δx⟩ = Re ⟨Jᴴ v, δx⟩."""


class Chain(dict[Plane, Sequence[Layer]]):
    """The layers that follow each plane."""

    def _layers(self, start: Plane, end: Plane) -> list[Layer]:
        return [layer for plane in _path(start, end) for layer in self.get(plane, ())]

    def forward(self, value: Array, start: Plane, end: Plane = Plane.FRAMES) -> Array:
        """What a value in one plane makes in a later one."""
        for layer in self._layers(start, end):
            value = layer.forward(value)
        return value

    def tangent(self, change: Array, start: Plane, end: Plane = Plane.FRAMES) -> Array:
        """The same for a small change."""
        for layer in self._layers(start, end):
            change = layer.tangent(change)
        return change

    def total(self, changes: dict[Plane, Array]) -> Array:
        """The change of the frames with changes in several planes, which it uses up. No layer runs twice."""
        while (plane := min(changes)) < Plane.FRAMES:
            after = _following(plane)
            change = self.tangent(changes.pop(plane), plane, after)
            changes[after] = changes[after] + change if after in changes else change
        return changes[Plane.FRAMES]

    def adjoint(self, values: Array, planes: Iterable[Plane]) -> dict[Plane, Array]:
        """The gradient of Σ values · frames in those planes, and in all later ones."""
        gradients = {Plane.FRAMES: values}
        for plane in sorted({one for start in planes for one in _path(start, Plane.FRAMES)}, reverse=True):
            gradient = gradients[_following(plane)]
            for layer in reversed(self.get(plane, ())):
                gradient = layer.adjoint(gradient)
            gradients[plane] = gradient
        return gradients


@cache
def _following(plane: Plane) -> Plane:
    return Plane.FOCUS if plane is Plane.PUPIL else Plane(plane + 1)


@cache
def _path(start: Plane, end: Plane) -> tuple[Plane, ...]:
    return (start, *_path(_following(start), end)) if start < end else ()
