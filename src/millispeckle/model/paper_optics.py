"""The fields of the paper's physics, none of which depends on the unknowns."""

from dataclasses import dataclass

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.optics.imaging import Imager, intensity
from millispeckle.optics.timeline import Timeline
from millispeckle.recording import Chunk

_CACHE_BYTES = 2**27


@dataclass(frozen=True)
class Fields:
    """All that the paper's model needs of a chunk. A value is one pixel in one sensor frame."""

    parts: Array
    """(2, field, value): the real and the imaginary parts of E and of each D_k.

    Apart, they make every sum over fields a real matrix product.
    """
    images: Array
    """|F[w t_i]|² (source, value)."""


class PaperOptics:
    """Gives the `Fields` of one recording's chunks, and keeps them where all fit in a small cache."""

    def __init__(
        self, imager: Imager, timeline: Timeline, modes: Array, positions: Array, frames: int
    ) -> None:
        self.imager, self._timeline, self._positions = imager, timeline, positions
        self._modes = imager.geometry.cast(1j * modes)
        pixels = len(imager.geometry.rho_x) * len(imager.geometry.rho_y)
        size = frames * pixels * (len(modes) + len(positions) + 1) * self._modes.itemsize
        self._cache: dict[bytes, Fields] | None = {} if size <= _CACHE_BYTES else None

    def __call__(self, chunk: Chunk) -> Fields:
        if self._cache is None:
            return self._compute(chunk)
        key = chunk.numbers.tobytes()
        if key not in self._cache:
            self._cache[key] = self._compute(chunk)
        return self._cache[key]

    def _compute(self, chunk: Chunk) -> Fields:
        field, unblocked = self.imager.enter(chunk.phase), self.imager.unblocked
        star, focus = self.imager.towards()(field).ravel(), unblocked.towards()
        parts = np.empty((2, 1 + len(self._modes), star.size), self.imager.real)
        parts[:, 0] = star.real, star.imag
        for index, mode in enumerate(self._modes, 1):
            image = focus(compiled.fields.times(field, mode)).ravel()
            parts[0, index], parts[1, index] = image.real, image.imag
        images = parts[0, :0]
        if len(self._positions):
            images = intensity(unblocked.towards(self._positions, self._timeline.angles(chunk))(field))
            images = images.swapaxes(0, 1).reshape(-1, star.size)
        return Fields(parts, images)
