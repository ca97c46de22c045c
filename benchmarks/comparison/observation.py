"""The frames that every method gets: a night with six faults in a turning field, kept on disk."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.unexplained.night import SAMPLING, SIDE, SIX, STAR, Night
from millispeckle.arrays import Array
from millispeckle.files.atomic import atomic_path

SPAN_DEG = 40
PLANETS, PLANET_FLUX = (3 + 1j, -2 + 2j, -3j), 10.0
"""At x + jy in λ/D, and in photons per frame."""

_PSF_OFFSET, _PSF_FRAMES = 2, 500  # λ/D along both axes, which is in the ring and leaves room on the camera


@dataclass(frozen=True)
class Observation:
    """A night with no planet; or, where it is `lit`, the same photons and those of `PLANETS`."""

    night: Night
    folder: Path
    lit: bool = False

    def with_planets(self) -> "Observation":
        return replace(self, lit=True)

    def _kept(self, name: str, make: Callable[[], Array]) -> Array:
        path = self.folder / f"seed_{self.night.seed}_{name}.npy"
        if not path.exists():
            with atomic_path(path) as temporary, temporary.open("wb") as file:
                np.save(file, make())
        return np.load(path, "r")

    def frames(self) -> Array:
        """(frame, y, x) in photons."""
        star = self._kept("star", lambda: self.night.detected(STAR * self.night.light(SIX), SIX))
        return star + self._kept("planets", self._planets) if self.lit else star

    def _planets(self) -> Array:
        light = sum(self.night.light(SIX, place, SPAN_DEG) for place in PLANETS)
        return np.random.default_rng([self.night.seed, 6]).poisson(PLANET_FLUX * light).astype("u1")

    def record(self) -> Array:
        """(frame, y, x): what the sensor reports."""
        return self._kept("record", self.night.record)

    def binned(self, images: int) -> tuple[Array, Array]:
        """The means of that many runs of frames, and the field's turn in each, from +x towards +y."""
        frames = self.frames()
        angles = SPAN_DEG * np.linspace(-0.5, 0.5, len(frames))
        size = max(len(frames) // images, 1)
        frames, angles = (
            values[: len(values) // size * size]
            .reshape(-1, size, *values.shape[1:])
            .mean(axis=1, dtype=float)
            for values in (frames, angles)
        )
        return frames, angles

    def psf(self) -> Array:
        """The noise-free long exposure of a source of unit flux, about its centre."""
        short, centre = Night(_PSF_FRAMES, self.night.seed), SIDE // 2 + round(_PSF_OFFSET * SAMPLING)
        image = self._kept("psf", lambda: short.light(SIX, _PSF_OFFSET * (1 + 1j)).mean(axis=0))
        first = 2 * centre + 1 - SIDE
        return np.array(image[first:, first:], float)
