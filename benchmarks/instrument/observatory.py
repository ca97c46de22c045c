"""A telescope, a wavefront sensor and a camera built from HCIPy. It shares no code with millispeckle.

Lengths are in D, wavelengths in the central one, angles in λ/D and phases in radians at that wavelength.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import hcipy
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_PERIOD = 1.3  # D, of the turbulence's Fourier series
_MEMORY = 0.9  # correlation from one frame to the next
_NODES = 3  # along each side of a pixel


def flat_band(width: float) -> tuple[Array, Array]:
    """Wavelengths and their shares of the photons."""
    nodes, weights = np.polynomial.legendre.leggauss(1 + int(np.ceil(20 * width)))
    return 1 + width * nodes / 2, weights / 2


@dataclass
class Observatory:
    """With the defaults: one wavelength, point-like pixels, a centred star and a perfect coronagraph."""

    pupil_pixels: int = 32
    obstruction: float = 0.0
    camera_pixels: int = 21
    sampling: float = 3.0
    star_offset: tuple[float, float] = (0.0, 0.0)
    """Pixels from the middle of the camera."""
    pixel_fill: float = 0.0
    band: tuple[Array, Array] = field(default_factory=lambda: flat_band(0))
    mask_radius: float | None = None
    """Of a Lyot coronagraph."""
    charge: int | None = None
    """Of a vortex."""
    stop: tuple[float, float] = (0.0, 0.9)
    """Inner and outer diameter, behind either."""
    mask_shift: tuple[float, float] = (0.0, 0.0)
    """Of a Lyot coronagraph's mask."""
    stop_shift: tuple[float, float] = (0.0, 0.0)
    dispersion: tuple[float, float] = (0.0, 0.0)
    """How far the sky moves with the wavelength."""
    upstream: Array | float = 0.0
    downstream: Array | float = 0.0

    @cached_property
    def grid(self) -> Any:
        return hcipy.make_pupil_grid(self.pupil_pixels, 1)

    def annulus(self, inner: float, outer: float, centre: tuple[float, float] = (0, 0)) -> Any:
        radius = np.hypot(self.grid.x - centre[0], self.grid.y - centre[1])
        return hcipy.Field(1.0 * ((radius >= inner / 2) & (radius <= outer / 2)), self.grid)

    @cached_property
    def pupil(self) -> Any:
        return self.annulus(self.obstruction, 1)

    @cached_property
    def _coronagraph(self) -> Callable[[Any], Any]:
        stop = self.annulus(*self.stop, self.stop_shift)
        if self.charge:
            return hcipy.VortexCoronagraph(self.grid, self.charge, stop)
        if not self.mask_radius:
            return hcipy.PerfectCoronagraph(self.pupil, order=2)
        side = 2 * int(np.ceil(16 * (self.mask_radius + np.hypot(*self.mask_shift)) + 1))
        focal = hcipy.make_uniform_grid([side, side], [side / 16] * 2)
        covered = np.clip(
            0.5
            + (self.mask_radius - np.hypot(focal.x - self.mask_shift[0], focal.y - self.mask_shift[1])) * 16,
            0,
            1,
        )
        return hcipy.LyotCoronagraph(self.grid, hcipy.Field(1 - covered, focal), stop)

    @cached_property
    def _camera(self) -> tuple[Any, Array]:
        """A lens onto Gauss-Legendre nodes within each pixel, and their weights."""
        nodes, weights = np.polynomial.legendre.leggauss(_NODES if self.pixel_fill else 1)
        pixels = np.arange(self.camera_pixels)[:, None] - (self.camera_pixels - 1) / 2
        places = (pixels + self.pixel_fill * nodes / 2).ravel()
        axes = [(places - offset) / self.sampling for offset in self.star_offset]
        focal = hcipy.CartesianGrid(hcipy.SeparatedCoords(axes), self.sampling**-2.0)
        return hcipy.FraunhoferPropagator(self.grid, focal), weights / 2

    def frame(self, phase: Array, beams: list[tuple[float, float, float]]) -> Array:
        """Expected photons (y, x) under one phase, for (x, y, flux) of the star and of each source."""
        (lens, weights), total = self._camera, np.zeros(())
        unit = self.pupil / np.sqrt(hcipy.Wavefront(self.pupil).total_power)
        for x, y, flux in beams:
            path = np.ravel(phase) + self.upstream + 2 * np.pi * (x * self.grid.x + y * self.grid.y)
            for length, share in zip(*self.band, strict=True):
                moved = path + 2 * np.pi * (length - 1) * (self.grid.points @ self.dispersion)
                wave = self._coronagraph(hcipy.Wavefront(unit * np.exp(1j * moved / length), length))
                wave.electric_field *= np.exp(1j * self.downstream / length)
                total = total + flux * share * np.asarray(lens(wave).power)
        return np.einsum(
            "yaxb,a,b->yx", total.reshape((self.camera_pixels, len(weights)) * 2), weights, weights
        )

    def frames(self, phases: Array, beams: list[tuple[float, float, float]]) -> Array:
        return np.array([self.frame(phase, beams) for phase in phases])

    def zernikes(self, coefficients: Array, first: int) -> Array:
        """A flaw of Noll's polynomials from `first` on."""
        modes = hcipy.make_zernike_basis(len(coefficients), 1, self.grid, first)
        return np.asarray(modes.linear_combination(coefficients))

    def polish(self, rms: float, rng: np.random.Generator) -> Array:
        """A smooth random flaw, whose power falls as f^-3 out to 8 cycles."""
        return Turbulence(self, 1, rng, rms, exponent=-3, cycles=8).seen()[0].ravel()


class Turbulence:
    """An AO residual as a Fourier series, so that a displaced sensor can sample it exactly."""

    def __init__(
        self,
        site: Observatory,
        frames: int,
        rng: np.random.Generator,
        rms: float = 0.5,
        exponent: float = -2.2,
        cycles: float = 9,
    ) -> None:
        side = 2 * int(cycles * _PERIOD) + 1
        self._site, self._waves = site, hcipy.make_uniform_grid([side] * 2, [2 * np.pi * side / _PERIOD] * 2)
        radius = np.hypot(self._waves.x, self._waves.y) / (2 * np.pi)
        amplitude = np.maximum(radius, 1) ** (exponent / 2) * ((radius > 0.1) & (radius <= cycles))
        white = rng.normal(size=(frames, 2 * side**2)).view(complex)
        for frame in range(1, frames):
            white[frame] = _MEMORY * white[frame - 1] + np.sqrt(1 - _MEMORY**2) * white[frame]
        self._series = white * amplitude
        self._series *= rms / self.seen().reshape(frames, -1)[:, site.pupil > 0].std(axis=1).mean()

    def seen(self, rotation_deg: float = 0, shift: tuple[float, float] = (0, 0), scale: float = 1) -> Array:
        """(frame, y, x) from a sensor whose map needs this scale, turn and shift to lie on the pupil."""
        grid = self._site.grid
        places = grid.scaled(scale).rotated(np.radians(rotation_deg)).shifted(shift)
        phases = np.outer(self._waves.x, places.x) + np.outer(self._waves.y, places.y)
        return (self._series @ np.exp(1j * phases)).real.reshape(-1, *grid.shape)


def detected(photons: Array, rng: np.random.Generator, emccd: bool = False, read_noise: float = 0) -> Array:
    """Photon noise; behind an EMCCD's gain register each photon then gives an exponential pulse."""
    counts = rng.poisson(photons)
    return rng.normal(rng.gamma(counts) if emccd else counts, read_noise)
