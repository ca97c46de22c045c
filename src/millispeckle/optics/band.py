"""A band of wavelengths as a few monochromatic images: Gauss quadrature under the filter's curve."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np

from millispeckle.arrays import Array
from millispeckle.optics.imaging import Imager, intensity
from millispeckle.optics.pixels import Pixels

_TOLERANCE = 6e-4  # of the light, at the farthest pixel, for any one of an image's frequencies
_FAINT_TOLERANCE = 0.02  # at an image's highest frequency, where there is next to no power
_STEPS = 2000
_MOST_KEPT, _MOST_TRIED = 5, 2000


@dataclass(frozen=True)
class Channel:
    """All that lies between the sky's field and one channel's pixels."""

    imagers: list[Imager]
    """One for each wavelength."""
    shares: list[float]
    """Of the photons."""
    pixels: Pixels

    def collected(
        self, beams: Callable[[int, Imager], Array], shares: Sequence[float] | None = None
    ) -> Array:
        """(..., pixel): the light of each wavelength's fields (..., sample), by default in its own share."""
        lit = [
            (number, share) for number, share in enumerate(self.shares if shares is None else shares) if share
        ]
        parts = (
            operator.imul(intensity(beams(number, self.imagers[number])), share) for number, share in lit
        )
        return self.pixels.collect(reduce(operator.iadd, parts))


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
    added, by the Lanczos recurrence, until they integrate each such wave, as strongly as a disc passes it.
    """
    numbers, weight = 1 / wavelengths, photons / photons.sum()
    parts = np.linspace(0.3, 0.98, 18)
    cycles = 2j * np.pi * reach * parts[:, None]
    passed = 2 / np.pi * (np.arccos(parts) - parts * np.sqrt(1 - parts**2))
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
        error = np.max(passed * np.abs(np.exp(cycles * nodes) @ shares - wanted))
        if size < 1e-5 or (beside and error < _TOLERANCE):
            return nodes, shares
        beside.append(size)
        vectors.append(following / size)


def fewer(numbers: Array, shares: Array, reach: float) -> Array:
    """Other shares, zero at as many of the same wavenumbers as can be, that do as well out to `reach` λ/D."""
    waves = np.exp(2j * np.pi * reach * np.linspace(0, 1, 16)[:, None] * (numbers - shares @ numbers))
    # The shares must still sum to 1, and an image's peak goes as the wavenumber squared.
    parts = np.vstack([1e3 * numbers**0, 1e2 * (numbers / (shares @ numbers)) ** 2, waves.real, waves.imag])
    wanted = parts @ shares
    for count in range(2, min(len(numbers), _MOST_KEPT + 1)):
        options = [list(kept) for kept in combinations(range(len(numbers)), count)][:_MOST_TRIED]
        fits = [np.linalg.lstsq(parts[:, kept], wanted)[0] for kept in options]
        errors = [
            np.abs(parts[:, kept] @ fit - wanted).max() for kept, fit in zip(options, fits, strict=True)
        ]
        if errors[best := int(np.argmin(errors))] < _FAINT_TOLERANCE:
            return np.bincount(options[best], fits[best], len(numbers))
    return shares
