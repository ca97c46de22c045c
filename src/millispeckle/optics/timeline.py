"""What changes slowly during a sequence: the field's rotation and the aberration's drift."""

from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array
from millispeckle.optics.bases.local import bsplines
from millispeckle.recording import Chunk


@dataclass(frozen=True)
class Timeline:
    """Both are functions of the camera frame's number, and are given for each sensor frame of a chunk."""

    span: tuple[int, int]
    """The first and the last frame's number."""
    angle_table: Array | None = None
    """Radians, by frame number."""
    angle_span: float | None = None
    """Radians turned from the first frame to the last, where there is no table."""
    knots: int = 1
    degree: int = 0

    def _progress(self, numbers: Array) -> Array:
        return (numbers - self.span[0]) / max(1, self.span[1] - self.span[0])

    def angles(self, chunk: Chunk) -> Array | None:
        """The parallactic angles, or None where the field stands still."""
        numbers = np.repeat(chunk.numbers, chunk.depth)
        if self.angle_table is not None:
            return self.angle_table[numbers]
        return None if self.angle_span is None else self.angle_span * (self._progress(numbers) - 0.5)

    def splines(self, numbers: Array) -> Array:
        """(frame, knot) weights of the drift's B-splines."""
        if self.knots == 1:
            return np.ones((len(numbers), 1))
        return bsplines(self._progress(numbers), self.knots, self.degree)

    def mean_splines(self) -> Array:
        """(knot): their mean along the sequence."""
        return self.splines(np.linspace(*self.span, 256)).mean(axis=0)

    def static(self, maps: Array, chunk: Chunk) -> Array:
        """The aberration during a chunk, from its map at each knot."""
        if len(maps) == 1:
            return maps[0]
        weights = self.splines(np.repeat(chunk.numbers, chunk.depth)).astype(maps.real.dtype)
        return np.tensordot(weights, maps, 1)
