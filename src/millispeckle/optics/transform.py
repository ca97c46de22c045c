"""The matrix Fourier transform, as real matrix products over a batch of fields."""

import operator
from functools import lru_cache, reduce
from itertools import groupby

import numpy as np
from numpy.typing import DTypeLike

from millispeckle.arrays import Array
from millispeckle.optics.grid import pupil_axis

_ROUGH = 1e-3


def complex_type(real: DTypeLike) -> np.dtype:
    """The complex type whose parts are of type `real`."""
    return np.result_type(real, np.complex64)


def tolerance(real: type[np.floating]) -> float:
    """Relative size below which a singular value is lost in rounding."""
    return 4 * float(np.finfo(real).eps)


def waves(frequencies: Array, pixels: int) -> Array:
    """exp(-2πj f r), as (..., frequency, pupil sample)."""
    return np.exp(-2j * np.pi * np.asarray(frequencies)[..., None] * pupil_axis(pixels))


def as_real(matrix: Array, real: DTypeLike) -> Array:
    """The real matrix that acts on interleaved real and imaginary parts as `z @ matrix` acts on z."""
    return (
        np.ascontiguousarray(np.stack([matrix, 1j * matrix], axis=1), complex_type(real))
        .view(real)
        .reshape(2 * len(matrix), -1)
    )


@lru_cache(maxsize=64)
def _band(pixels: int, reach: float, cut: float) -> tuple[Array, int]:
    """Orthonormal rows that span every wave of up to `reach` cycles: the even ones, then the odd ones."""
    reach = min(reach, pixels / 2)
    sample = waves(reach * np.sin(np.linspace(0, np.pi / 2, int(4 * reach) + 24)), pixels)
    halves = []
    for part in (sample.real, sample.imag):
        _, size, rows = np.linalg.svd(part, full_matrices=False)
        halves.append(rows[size > cut * size[0]])
    even, odd = halves
    # Rounding blurs the parity of the weakest rows, on which the transform relies.
    rows = np.concatenate([np.linalg.qr((h + s * h[:, ::-1]).T)[0].T for h, s in ((even, 1), (odd, -1))])
    return rows, len(even)


class Transform:
    """Σ_r u(r) exp(-2πj (ρ - α)·r) on a grid of ρ, for each of several shifts α.

    Waves of a few cycles per pupil span only a few dimensions, however many pixels and shifts ask for
    them. So one real product takes the pupil's rows down to that span, and is shared by all shifts. As the
    span splits into even and odd functions, the way back to the camera's rows is a real product too.
    Neighbouring shifts with the same x share the product along x. `rough` narrows the span, for a relative
    error of a few parts in 10⁴.
    """

    def __init__(
        self,
        pixels: int,
        rho_y: Array,
        rho_x: Array,
        shifts: Array,
        real: type[np.floating],
        gain: float = 1.0,
        rough: bool = False,
    ) -> None:
        self._real, self._complex = np.dtype(real), complex_type(real)
        self._pixels, self._rows, self._columns = pixels, len(rho_y), len(rho_x)
        self._count = len(shifts)
        heights, which = np.unique(shifts[:, 1], return_inverse=True)
        reach = float(np.ceil(8 * np.abs(rho_y - heights[:, None]).max() + 0.01) / 8)
        band, self._even = _band(pixels, reach, _ROUGH if rough else tolerance(real))
        self.span = band.astype(real)
        """(function, pupil sample): orthonormal rows that span the waves along y."""
        wave, across = waves(rho_y, pixels) * waves(-heights, pixels)[:, None], gain * waves(rho_x, pixels).T
        up = np.concatenate([wave.real @ band[: self._even].T, wave.imag @ band[self._even :].T], axis=-1)
        up = up.astype(real)
        self._groups: list[tuple[slice, Array, Array]] = []
        start = 0
        for x, members in groupby(shifts[:, 0]):
            stop = start + len(list(members))
            along_x = as_real(across * waves(-x, pixels)[:, None], real)
            along_y = up[which[start:stop]].reshape(-1, len(band))
            self._groups.append((slice(start * self._rows, stop * self._rows), along_x, along_y))
            start = stop

    @property
    def operations(self) -> int:
        """Floating-point operations for one field, either way."""
        rank, each = (
            len(self.span),
            sum(len(self.span) * x.size + y.size * x.shape[1] for _, x, y in self._groups),
        )
        return 2 * (2 * rank * self._pixels**2 + each)

    def __call__(self, fields: Array) -> Array:
        """(batch, y, x) in the pupil to (batch, shift, pixel)."""
        batch = len(fields)
        low = self.span @ fields.view(self._real)
        low.view(self._complex)[:, self._even :] *= 1j
        low = low.reshape(-1, 2 * self._pixels)
        out = np.empty((batch, self._count * self._rows, 2 * self._columns), self._real)
        for rows, along_x, along_y in self._groups:
            np.matmul(along_y, (low @ along_x).reshape(batch, -1, 2 * self._columns), out=out[:, rows])
        return out.view(self._complex).reshape(batch, self._count, -1)

    def adjoint(self, fields: Array) -> Array:
        """(batch, shift, pixel) to (batch, y, x) in the pupil."""
        batch = len(fields)
        parts = np.ascontiguousarray(fields).view(self._real).reshape(batch, -1, 2 * self._columns)
        low = reduce(
            operator.iadd,
            (
                (along_y.T @ parts[:, rows]).reshape(-1, 2 * self._columns) @ along_x.T
                for rows, along_x, along_y in self._groups
            ),
        )
        stacked = low.reshape(batch, -1, 2 * self._pixels)
        stacked.view(self._complex)[:, self._even :] *= -1j
        return (self.span.T @ stacked).view(self._complex)
