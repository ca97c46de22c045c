"""Frames that HCIPy makes behind the loop of `examples/closed_loop`. Every method gets the same."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import hcipy as hp
import numpy as np
from astropy.io import fits
from scipy.interpolate import make_interp_spline

from examples.closed_loop import make_data as loop
from millispeckle.arrays import Array

STAR, SAMPLING, SIDE, BAND, READ_NOISE = 1e5, 3.0, 27, 0.1, 1.0
DEG_PER_FRAME = 1e-3
_STATIC_NM, _DRIFT_NM = 30, 2  # rms; the drift's in a second
_SECOND = 1000  # frames
_PLANET_FRAMES = 20  # a faint planet's image is worked out once in so many frames


class Camera:
    """The loop's Lyot coronagraph, in a band, on pixels that have an area."""

    def __init__(self) -> None:
        resolution = loop.SCIENCE / loop.DIAMETER
        grid = hp.make_focal_grid(16, 2.5, spatial_resolution=resolution)
        mask = 1 - hp.evaluate_supersampled(hp.make_circular_aperture(4 * resolution), grid, 8)
        self._coronagraph = hp.LyotCoronagraph(loop.GRID, mask, loop.STOP)
        nodes, self._weights = np.polynomial.legendre.leggauss(3)
        pixel = resolution / SAMPLING
        axis = pixel * (np.arange(SIDE)[:, None] - SIDE // 2 + nodes / 2).ravel()
        self._lens = hp.FraunhoferPropagator(
            loop.GRID, hp.CartesianGrid(hp.SeparatedCoords([axis, axis]), pixel**2)
        )
        self._lengths = loop.SCIENCE * (1 + BAND * nodes / 2)

    def image(self, path_nm: Array, place: complex = 0) -> Array:
        """The share of the light in each pixel, for a source at x + jy in λ/D."""
        tilt = loop.SCIENCE / loop.DIAMETER * (place.real * loop.GRID.x + place.imag * loop.GRID.y)
        waves = (loop.wavefront(1e-9 * path_nm.ravel() + tilt, length, 1) for length in self._lengths)
        power = np.reshape(
            [self._lens(self._coronagraph(wave)).power for wave in waves], (3, SIDE, 3, SIDE, 3)
        )
        return np.einsum("lyaxb,l,a,b->yx", power, *[self._weights / 2] * 3)


class Night:
    """One long run of the loop in `folder`, which is recorded there unless it already is."""

    def __init__(self, folder: Path, frames: int, seed: int) -> None:
        self.folder, self._count, self.seed = folder, frames, seed
        if not (folder / "truth.fits").exists():
            loop.record(folder, frames, seed)
        if not (folder / "star.npy").exists():
            light = np.array([STAR * self.camera.image(self.path(frame)) for frame in range(frames)], "f4")
            rng = np.random.default_rng(seed)
            np.save(folder / "star.npy", rng.normal(rng.poisson(light), READ_NOISE).astype("f4"))

    @cached_property
    def camera(self) -> Camera:
        return Camera()

    @cached_property
    def _flaw(self) -> Callable[[int], Array]:
        """A random walk of maps whose power falls as f^-2.5, out to the pupil's finest ripples."""
        seconds, rng = np.arange(self._count // _SECOND + 2), np.random.default_rng([self.seed, 1])
        cycles = np.hypot(*np.meshgrid(*[np.fft.fftfreq(2 * loop.PIXELS, 1 / loop.PIXELS)] * 2))
        spectra = np.fft.fft2(rng.normal(size=(len(seconds), *cycles.shape))) * np.maximum(cycles, 2) ** -1.25
        maps = np.fft.ifft2(spectra).real[:, : loop.PIXELS, : loop.PIXELS]
        maps /= maps[:, loop.PUPIL.shaped > 0.5].std(axis=1)[:, None, None]
        sizes = np.where(seconds, _DRIFT_NM, _STATIC_NM)[:, None, None]
        return make_interp_spline(seconds * _SECOND, np.cumsum(sizes * maps, axis=0), k=1)

    @cached_property
    def _residual(self) -> Array:
        return fits.getdata(self.folder / "residual.fits")

    def path(self, frame: int) -> Array:
        """The true optical path in nm."""
        return self._residual[frame] + self._flaw(frame)

    def observation(self, first: int, count: int) -> "Observation":
        """The target from frame `first`, and straight after it a reference star as bright, for as long."""
        frames = np.load(self.folder / "star.npy", "r")[first : first + 2 * count]
        return Observation(self, first, np.array(frames[:count]), np.array(frames[count:]))


@dataclass(frozen=True, eq=False)
class Observation:
    night: Night
    first: int
    frames: Array
    reference: Array

    @property
    def angles_deg(self) -> Array:
        """The field's turn in each frame, from +x towards +y."""
        return np.linspace(-0.5, 0.5, len(self.frames)) * DEG_PER_FRAME * len(self.frames)

    def injected(self, positions: Array, contrast: float) -> "Observation":
        """The same photons, and those of planets at (planet, xy)."""
        night, light = self.night, []
        for frame in range(0, len(self.frames), _PLANET_FRAMES):
            middle = min(frame + _PLANET_FRAMES // 2, len(self.frames) - 1)
            places = positions @ [1, 1j] * np.exp(1j * np.radians(self.angles_deg[middle]))
            path = night.path(self.first + middle)
            light.append(np.sum([night.camera.image(path, place) for place in places], axis=0))
        expected = STAR * contrast * np.repeat(light, _PLANET_FRAMES, axis=0)[: len(self.frames)]
        photons = np.random.default_rng([night.seed, 2, self.first]).poisson(expected)
        return replace(self, frames=self.frames + photons.astype(np.float32))
