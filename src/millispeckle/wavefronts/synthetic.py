"""Seeded AO residuals with the statistics of the AEOS telescope's, at 1.1 µm and 1 kHz.

Every series is white noise under a smoothing kernel of finite length, and the noise is drawn in numbered
blocks. So a frame depends on the seed and its own number alone, and any range costs the same to reach.
The screens are sums of sinusoids, so every grid samples the same wavefront.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from millispeckle.arrays import Array
from millispeckle.optics.grid import annulus, pupil_axis
from millispeckle.seeds import generator

WAVELENGTH_NM = 1100.0

_TILT_RMS = 0.40  # rad, each of tip and tilt
_TILT_SMOOTHING = 8.0  # frames: σ of a Gaussian kernel
_HIGH_ORDER_RMS = 0.5  # rad
_EXPONENT = -1.7
_MAX_CYCLES = 17.0
_COHERENCE = 10.0  # frames in which the high orders' correlation falls to 1/e, wind aside
_WIND = (0.0024, 0.0014)  # D per frame: 10 m/s across 3.63 m
_SWING = 0.28  # σ of the logarithm of the overall strength
_SWING_SMOOTHING = 100.0  # frames
_PERIOD = 1.25  # D: wider than the pupil, so that opposite edges are unrelated
_BLOCK = 64
_MEMORY = 2 * _BLOCK  # frames after which the high orders have forgotten all, to 3e-6


class AeosScreens:
    """A lazy cube (frames, pixels, pixels) in radians, over the whole square, with piston left in."""

    def __init__(self, frames: int, pixels: int, seed: int) -> None:
        self.shape = (frames, pixels, pixels)
        self._keys = (seed, "aeos")
        reach = int(_MAX_CYCLES * _PERIOD)
        along_x, along_y = np.arange(reach + 1) / _PERIOD, np.arange(-reach, reach + 1) / _PERIOD
        fx, fy = np.meshgrid(along_x, along_y)
        cycles = np.hypot(fx, fy)
        # Half of the plane. Below one cycle lie piston, tip and tilt, which are not high orders.
        self._used = (cycles >= 1) & (cycles <= _MAX_CYCLES) & ((fx > 0) | (fy > 0))
        power = cycles[self._used] ** _EXPONENT
        amplitude = _HIGH_ORDER_RMS * np.sqrt(power / power.sum())
        # A grid too coarse for a frequency drops it, as a low-pass filter would, rather than alias it.
        self._amplitude = (amplitude * (np.maximum(fx, np.abs(fy))[self._used] < pixels / 2)).astype(
            np.float32
        )
        self._drift = (fx * _WIND[0] + fy * _WIND[1])[self._used]
        self._blown = _phasors(-np.outer(np.arange(_BLOCK), self._drift))

        self._axis = pupil_axis(pixels).astype(np.float32)
        self._rows = _phasors(np.outer(pupil_axis(pixels), along_y))
        columns = _phasors(np.outer(along_x, pupil_axis(pixels)))
        self._columns = np.stack([columns.real, -columns.imag], axis=1).reshape(-1, pixels)
        lag = np.arange(_BLOCK)[:, None] + _MEMORY - np.arange(_MEMORY + _BLOCK)
        kernel = np.where((lag >= 0) & (lag <= _MEMORY), np.exp(-np.abs(lag) / _COHERENCE), 0)
        self._kernel = (kernel / np.linalg.norm(kernel[0])).astype(np.float32)
        self._noise: Callable[[str, int, int], Array] = lru_cache(maxsize=32)(self._draw)
        self._last: tuple[int, Array] | None = None

    def __getitem__(self, frames: slice, /) -> Array:
        start, stop, _ = frames.indices(self.shape[0])
        screens = np.empty((max(stop - start, 0), *self.shape[1:]), np.float32)
        for first in range(start - start % _BLOCK, stop, _BLOCK):
            if self._last is None or self._last[0] != first:
                self._last = (first, self._block(first // _BLOCK))
            low, high = max(first, start), min(first + _BLOCK, stop)
            screens[low - start : high - start] = self._last[1][low - first : high - first]
        return screens

    def _draw(self, series: str, block: int, width: int) -> Array:
        return generator(*self._keys, series, block).standard_normal((_BLOCK, width), np.float32)

    def _smooth(self, series: str, block: int, width: int, sigma: float) -> Array:
        """(frame, width) of unit variance."""
        reach = int(np.ceil(4 * sigma / _BLOCK))
        noise = np.concatenate([self._noise(series, block + k, width) for k in range(-reach, reach + 1)])
        kernel = np.exp(-0.5 * (np.arange(-reach * _BLOCK, reach * _BLOCK + 1) / sigma) ** 2)
        kernel /= np.linalg.norm(kernel)
        return np.stack([np.convolve(column, kernel, "valid") for column in noise.T], axis=1).astype(
            np.float32
        )

    def _block(self, block: int) -> Array:
        past = range(block - _MEMORY // _BLOCK, block + 1)
        noise = np.concatenate([self._noise("high orders", k, 2 * len(self._drift)) for k in past])
        strength = np.exp(_SWING * self._smooth("strength", block, 1, _SWING_SMOOTHING))
        waves = (self._kernel @ noise).view(np.complex64) * self._blown
        spectrum = np.zeros((_BLOCK, *self._used.shape), np.complex64)
        spectrum[:, self._used] = (
            waves * (self._amplitude * _phasors(-block * _BLOCK * self._drift)) * strength
        )
        half = (self._rows @ spectrum).view(np.float32)
        screens = (half.reshape(-1, half.shape[-1]) @ self._columns).reshape(_BLOCK, *self.shape[1:])
        # A tilt of unit rms on the disc is 4x, with x in D.
        slopes = 4 * _TILT_RMS * strength * self._smooth("tilt", block, 2, _TILT_SMOOTHING)
        screens += slopes[:, 0, None, None] * self._axis
        screens += slopes[:, 1, None, None] * self._axis[:, None]
        return np.asarray(screens)


def _phasors(turns: Array) -> Array:
    return np.asarray(np.exp(2j * np.pi * turns), np.complex64)


def aeos_screens(frames: int, pixels: int, seed: int, *, first_frame: int = 0) -> Array:
    """(frames, pixels, pixels) in radians at 1.1 µm, float32, without piston, and 0 outside the disc."""
    screens = AeosScreens(first_frame + frames, pixels, seed)[first_frame:]
    disc = annulus(pixels).astype(np.float32)
    screens -= ((screens * disc).sum(axis=(1, 2)) / disc.sum())[:, None, None]
    screens *= disc
    return screens
