"""A band of wavelengths as a few monochromatic images: Gauss quadrature under the filter's curve."""

import math
from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array
from millispeckle.optics.imaging import Imager
from millispeckle.optics.pixels import Pixels

# At the farthest pixel and the image's highest frequency, where there is next to no power.
_TOLERANCE = 0.02
_STEPS = 2000


@dataclass(frozen=True)
class Channel:
    """All that lies between the sky's field and one channel's pixels."""

    imagers: list[Imager]
    """One for each wavelength."""
    shares: list[float]
    """Of the photons."""
    pixels: Pixels


def flat_band(width: float) -> tuple[Array, Array]:
    """Wavelengths over the central one, and the photons at each, for a band that is flat in photons."""
    return 1 + width * (np.arange(_STEPS) + 0.5 - _STEPS / 2) / _STEPS, np.ones(_STEPS)


def curve_band(wavelengths: Array, photons: Array) -> tuple[Array, Array]:
    """The same for a curve with rising wavelengths, interpolated linearly."""
    edges = np.union1d(np.linspace(wavelengths[0], wavelengths[-1], _STEPS), wavelengths)
    middles = (edges[1:] + edges[:-1]) / 2
    return middles, np.interp(middles, wavelengths, photons) * np.diff(edges)


def quadrature(wavelengths: Array, photons: Array, reach: float) -> tuple[Array, Array]:
    """Wavenumbers and shares that integrate images out to `reach` λ/D over the band.

    At ρ from the star an image goes through at most ρ cycles for a unit change of wavenumber. Nodes are
    added, by the Lanczos recurrence, until they integrate that wave.
    """
    numbers, weight = 1 / wavelengths, photons / photons.sum()
    cycles = 2j * np.pi * reach * np.linspace(0.5, 1, 8)[:, None]
    wanted = np.exp(cycles * numbers) @ weight
    vectors, diagonal, beside = [np.sqrt(weight)], [], list[float]()
    while True:
        diagonal.append(vectors[-1] @ (numbers * vectors[-1]))
        nodes, turn = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
        shares = turn[0] ** 2
        following = numbers * vectors[-1]
        for _ in range(2):
            following -= np.array(vectors).T @ (np.array(vectors) @ following)
        size = math.sqrt(following @ following)
        # One node would be no band at all, however narrow the error allowed.
        if size < 1e-5 or (beside and np.abs(np.exp(cycles * nodes) @ shares - wanted).max() < _TOLERANCE):
            return nodes, shares
        beside.append(size)
        vectors.append(following / size)
