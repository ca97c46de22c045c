"""Stationary Gaussian phase screens of a given spectrum, on a periodic grid twice the pupil's width."""

from collections.abc import Callable

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.optics.transform import waves


def frequencies(pixels: int) -> Array:
    """The grid's frequencies along one axis, in cycles per pupil, in FFT order."""
    return np.fft.fftfreq(2 * pixels, 1 / pixels)


def unit_power(pupil: Array, shape: Callable[[Array], Array]) -> Array:
    """Variance at each frequency, for a radial spectrum, scaled to 1 rad² over the pupil less its piston.

    It is all zero where `shape` has no power on the grid.
    """
    axis = frequencies(len(pupil))
    radius = np.hypot.outer(axis, axis)
    power = np.where((radius > 0) & (radius < len(pupil) / 2), shape(radius), 0.0)
    weight = np.abs(pupil) ** 2
    piston = np.abs(scipy.fft.fft2(weight / weight.sum(), power.shape)) ** 2
    return power / (np.sum(power * (1 - piston)) or 1)


def draw(power: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` independent screens (count, y, x) across the pupil, in single precision."""
    pixels = len(power) // 2
    used = np.flatnonzero(power.any(axis=0))
    wave = waves(frequencies(pixels)[used], pixels).astype(np.complex64)
    pairs = (count + 1) // 2
    white = rng.standard_normal((pairs, len(used), 2 * len(used)), np.float32).view(np.complex64)
    both = wave.T @ (white * np.sqrt(power[np.ix_(used, used)]).astype(np.float32)) @ wave
    return np.stack([both.real, both.imag], axis=1).reshape(-1, pixels, pixels)[:count]


def tile(power: Array, phases: Array) -> Array:
    """One complex period, of fixed amplitudes. Averaged over all its cuts, its covariance is exact."""
    return scipy.fft.ifft2(np.sqrt(power) * phases, norm="forward")


def cuts(period: Array) -> Array:
    """A view (row offset, column offset, y, x) of every pupil-sized cut of a period."""
    pixels = len(period) // 2
    return np.lib.stride_tricks.sliding_window_view(np.pad(period, (0, pixels - 1), "wrap"), (pixels, pixels))
