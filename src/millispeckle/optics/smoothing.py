"""Phase inside a pupil, split by spatial frequency."""

from collections.abc import Sequence

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.optics.grid import pupil_axis


class Bands:
    """Gaussian means over the lit samples, which pass exp(-f² / 2 cycles²), and their differences."""

    def __init__(self, lit: Array, cycles: Sequence[float]) -> None:
        self._lit, self._cycles = lit, np.array(cycles)
        apart = np.subtract.outer(*[pupil_axis(len(lit))] * 2)
        kernels = [np.exp(-2 * (np.pi * width * apart) ** 2) for width in cycles]
        # Numbers near underflow are slow.
        self._kernels = [np.where(kernel > 1e-6, kernel, 0) for kernel in kernels]
        self._scales = [lit / np.maximum(kernel @ lit @ kernel, 1e-6) for kernel in self._kernels]
        wider = np.pad(lit, 1)
        inner = [lit & wider[1:-1, 2:] & wider[1:-1, :-2], lit & wider[2:, 1:-1] & wider[:-2, 1:-1]]
        self.length = 1 / (2 * np.pi * cycles[-1])
        self._steps = [mask * len(lit) * self.length / 2 for mask in inner]

    def __call__(self, phase: Array) -> Array:
        """(frame, y, x) as (band, frame, y, x): the bands, which add up to it, and then two slopes.

        The slopes are those of the widest mean along x and y, times `length`, in D.
        """
        count, real = len(self._cycles), phase.real.dtype
        out = np.empty((count + 3, *phase.shape), phase.dtype)
        np.multiply(phase, self._lit.astype(real), out=out[count])
        for band, kernel, scale in zip(out, self._kernels, self._scales, strict=False):
            np.multiply(_smoothed(out[count], kernel.astype(real)), scale.astype(real), out=band)
        widest = out[count - 1].ravel()
        for slope, apart, mask in zip(out[-2:], (1, len(self._lit)), self._steps, strict=True):
            line = slope.ravel()  # the mask hides what passes from one row or frame to the next
            line[:apart] = line[-apart:] = 0
            np.subtract(widest[2 * apart :], widest[: -2 * apart], out=line[apart:-apart])
            slope *= mask.astype(real)
        for band in range(count, 0, -1):
            out[band] -= out[band - 1]
        return out

    def response(self, cycles: Array) -> Array:
        """(band, frequency): each one's share of a ripple, away from the pupil's edge."""
        return np.diff(np.exp(-0.5 * np.outer(1 / self._cycles, cycles) ** 2), axis=0, prepend=0, append=1)


def _smoothed(maps: Array, kernel: Array) -> Array:
    if np.iscomplexobj(maps):
        return _smoothed(maps.real, kernel) + 1j * _smoothed(maps.imag, kernel)
    return compiled.products.sandwich(kernel, maps, kernel)
