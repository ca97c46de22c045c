"""The halo of unseen phase, as the image of a sky that is symmetric about the star.

Phase that flickers at frequency f looks like two faint sources at +f and -f, so the sky's brightness is the
phase's spectrum. Its terms are hats in radius, each times the even angular orders that an image can resolve.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np

from millispeckle.arrays import Array
from millispeckle.optics.asymmetry import Asymmetry
from millispeckle.optics.imaging import Imager, intensity

_CELL = 0.7  # λ/D between the sky's points: below 1, their images add up to a smooth one
_MARGIN = 1.5  # λ/D past the camera's edge, from where an image's wings reach it
_BATCH = 2**20  # samples
_SEEN = 0.5  # of the best cell's light on the camera


class Detail(NamedTuple):
    """How fine the terms are. Coarser ones leave a Shack-Hartmann's sharp halo to pass for planets."""

    ring: float
    """λ/D between the hats."""
    orders: float
    """For each λ/D of radius."""


DETAIL = Detail(0.7, 4.5)


@dataclass(frozen=True)
class Imaged:
    """The terms behind one channel's optics, for a star of unit flux."""

    images: Array
    """(term, sample)."""
    seen: Array
    """(cell): which ones the camera sees well."""
    asymmetry: Callable[[], Asymmetry]
    """Builds it, once."""


class HaloTerms:
    """For a camera that sees ±reach λ/D (x, y), behind a pupil of that many samples.

    With `dipole`, each ring may be brighter on one side, as scintillation and an off-centre mask make it.
    """

    def __init__(
        self, reach: tuple[float, float], pixels: int, detail: Detail = DETAIL, dipole: bool = False
    ) -> None:
        steps = [int(min(side + _MARGIN, pixels / 2 - _CELL / 2) / _CELL) for side in reach]
        self.x, self.y = (_CELL * np.arange(-count, count + 1) for count in steps)
        cells = np.add.outer(self.x, 1j * self.y).ravel()
        radii = detail.ring * np.arange(1, max(np.hypot(*reach) / detail.ring, 2) + 1)
        hats = [np.interp(np.abs(cells), radii, row) * (cells != 0) for row in np.eye(len(radii))]
        terms = [(ring, 0, "") for ring in range(len(radii))]
        terms += [
            (ring, order, wave)
            for ring, radius in enumerate(radii[radii < max(reach) + detail.ring])
            for order in range(2, int(detail.orders * radius) + 1, 2)
            for wave in ("cos", "sin")
        ]
        terms += [(ring, 1, wave) for ring in range(len(radii) * dipole) for wave in ("cos", "sin")]
        waves = {"": np.cos, "cos": np.cos, "sin": np.sin}
        self.spectra = np.array([hats[ring] * waves[wave](m * np.angle(cells)) for ring, m, wave in terms])
        """(term, cell), with y fastest: rad² in each square cycle per pupil, for a unit coefficient."""
        self.names = [f"r{ring}" + f"_{wave}{order}" * bool(order) for ring, order, wave in terms]
        self.orders = np.array([order for _, order, _ in terms])
        """The rings come first."""
        self._cells = np.column_stack([cells.real, cells.imag])

    def imaged(self, imagers: list[Imager], shares: list[float]) -> Imaged:
        """Over a band, whose wavelengths have those shares."""
        images, light = np.zeros(()), np.zeros(len(self._cells))
        pairs = [pair for pair in zip(imagers, shares, strict=True) if pair[1]]
        size = max(1, _BATCH // (len(imagers[0].geometry.rho_x) * len(imagers[0].geometry.rho_y)))
        for start in range(0, len(light), size):
            part = slice(start, start + size)
            points = reduce(operator.iadd, (self._cell_images(part, *pair) for pair in pairs))
            images = images + self.spectra[:, part].astype(points.dtype) @ points
            light[part] = points.sum(axis=1)
        seen = light > _SEEN * light.max()
        inner = float(np.hypot(*self._cells[seen].T).min())
        asymmetry = cache(
            partial(Asymmetry, imagers[len(imagers) // 2], self.y, self.x, self.image(light), inner)
        )
        return Imaged(images.astype(imagers[0].real), seen, asymmetry)

    def _cell_images(self, part: slice, imager: Imager, share: float) -> Array:
        fields = imager.many(self._cells[part] / imager.scale, imager.coronagraph.entrance[None])
        return intensity(fields) * float(share * (imager.scale * _CELL) ** 2)

    def variances(self, seen: Array) -> Array:
        """(term): rad² within the cells that are seen, or whose opposite is."""
        return _CELL**2 * self.spectra @ (seen | seen[::-1])

    def image(self, values: Array) -> Array:
        """(cell) as (y, x)."""
        return values.reshape(len(self.x), len(self.y)).T
