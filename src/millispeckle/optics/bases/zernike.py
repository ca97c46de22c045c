"""Zernike polynomials, by Noll's index."""

import math

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.optics.grid import pupil_grid

# A pupil's corners may reach past the unit disc, where high orders grow without bound.
_LARGEST_RADIUS = 1.2


def noll_orders(index: int) -> tuple[int, int]:
    """Radial order n and azimuthal order |m| of Noll's index."""
    n = (math.isqrt(8 * index - 7) - 1) // 2
    place = index - n * (n + 1) // 2
    return n, 2 * ((place - n % 2) // 2) + n % 2


def zernike(index: int, x: Array, y: Array) -> Array:
    """Unit rms on the disc of diameter 1; the angle runs from +x towards +y, and even indices are cosines."""
    n, m = noll_orders(index)
    radius = np.minimum(2 * np.hypot(x, y), _LARGEST_RADIUS)
    radial = math.sqrt(n + 1) * radius**m * scipy.special.eval_jacobi((n - m) // 2, 0, m, 2 * radius**2 - 1)
    if m == 0:
        return radial
    angle = m * np.arctan2(y, x)
    return math.sqrt(2) * radial * (np.sin(angle) if index % 2 else np.cos(angle))


def zernike_modes(pixels: int, first: int, last: int) -> tuple[Array, list[str]]:
    """Indices `first` to `last`, both included."""
    x, y = pupil_grid(pixels)
    indices = range(first, last + 1)
    return np.array([zernike(j, x, y) for j in indices]), [f"Z{j}" for j in indices]
