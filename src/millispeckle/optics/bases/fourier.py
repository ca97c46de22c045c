"""Sinusoids."""

from itertools import product

import numpy as np

from millispeckle.arrays import Array
from millispeckle.optics.grid import pupil_grid


def sinusoid_modes(pixels: int, x: float, y: float, shape: str = "cos") -> tuple[Array, list[str]]:
    """cos or sin of 2π f·r, with f = (x, y) in cycles per pupil."""
    across, up = pupil_grid(pixels)
    wave = np.cos if shape == "cos" else np.sin
    return wave(2 * np.pi * (x * across + y * up))[None], [f"{shape}({x:g}, {y:g})"]


def fourier_modes(pixels: int, max_cycles: float) -> tuple[Array, list[str]]:
    """A cosine and a sine for each whole frequency of a half-disc, the lowest first."""
    reach = int(max_cycles)
    half_plane = [(x, y) for y in range(reach + 1) for x in range(-reach, reach + 1) if (y, x) > (0, 0)]
    inside = sorted(
        (f for f in half_plane if np.hypot(*f) <= max_cycles), key=lambda f: f[0] ** 2 + f[1] ** 2
    )
    modes, names = np.empty((2 * len(inside), pixels, pixels)), []
    for mode, ((x, y), shape) in zip(modes, product(inside, ("cos", "sin")), strict=True):
        mode[:], (name,) = sinusoid_modes(pixels, x, y, shape)
        names.append(name)
    return modes, names
