"""The vortex coronagraph: the focal field times exp(j · charge · θ), then a Lyot stop.

From pupil to stop that is a convolution. Its kernel is the mask's transform over all the frequencies that
the pupil's grid holds, integrated in polar form, so that the singular centre needs no sampling.
"""

from functools import lru_cache

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.optics.coronagraphs.base import Coronagraph, Geometry, Propagator, Relayed, Tilted


@lru_cache(maxsize=4)
def _response(pixels: int, charge: int) -> Array:
    """The kernel's FFT, on a grid wide enough that the convolution does not wrap."""
    lags = np.arange(1 - pixels, pixels)
    nodes, weights = np.polynomial.legendre.leggauss(2 * pixels + 24)
    # The quarter of the square about +x is f = s (1, u), for s up to a half and u from -1 to 1.
    radii, along_u = (nodes + 1) / 4, weights * np.exp(1j * charge * np.arctan(nodes))
    across = np.array([along_u @ np.exp(2j * np.pi * s * np.outer(nodes, lags)) for s in radii])
    quarter = (across.T * (radii * weights / 4)) @ np.exp(2j * np.pi * np.outer(radii, lags))
    kernel = sum(1j ** (charge * turns) * np.rot90(quarter, -turns) for turns in range(4))
    side = scipy.fft.next_fast_len(len(lags))
    padded = np.pad(kernel, (0, side - len(lags)))
    return scipy.fft.fft2(np.roll(padded, (1 - pixels, 1 - pixels), (0, 1)))


def _convolve(fields: Array, response: Array) -> Array:
    pixels, side = fields.shape[-1], len(response)
    spectrum = scipy.fft.fft(scipy.fft.fft(fields, side, axis=1), side, axis=2, overwrite_x=True)
    spectrum *= response
    return scipy.fft.ifft(scipy.fft.ifft(spectrum, axis=2, overwrite_x=True)[..., :pixels], axis=1)[
        :, :pixels
    ]


class Vortex(Coronagraph):
    """The same charge at every wavelength."""

    stop: Array

    def __init__(self, geometry: Geometry, charge: int, stop: Array) -> None:
        super().__init__(geometry)
        self.response = geometry.cast(_response(geometry.pixels, charge))
        self.stop = geometry.placed(stop)

    def at(self, positions: Array, rough: bool = False) -> Propagator:
        return Tilted(Relayed(self, rough), positions, self.geometry)

    def leave(self, fields: Array) -> Array:
        return _convolve(fields, self.response) * self.stop

    def leave_adjoint(self, fields: Array) -> Array:
        """That of `leave`."""
        return _convolve(fields * self.stop.conj(), self.response.conj())
