"""The matrix Fourier transform, as real matrix products over a batch of fields."""

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.optics.grid import pupil_axis

if TYPE_CHECKING:
    from millispeckle.compiled.fourier import Stages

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
    them. So one stage takes the pupil's rows down to that span, and is shared by all shifts. As the span
    splits into even and odd functions, the way back to the camera's rows is a real product too.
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
        self._real, self._pixels, self._columns, self._count = real, pixels, len(rho_x), len(shifts)
        heights, which = np.unique(shifts[:, 1], return_inverse=True)
        reach = float(np.ceil(8 * np.abs(rho_y - heights[:, None]).max() + 0.01) / 8)
        band, even = _band(pixels, reach, _ROUGH if rough else tolerance(real))
        self.span = band.astype(real)
        """(function, pupil sample): orthonormal rows that span the waves along y."""
        wave = waves(rho_y, pixels) * waves(-heights, pixels)[:, None]
        up = np.concatenate([wave.real @ band[:even].T, wave.imag @ band[even:].T], axis=-1).astype(real)
        firsts = np.flatnonzero(np.diff(shifts[:, 0], prepend=np.nan))
        half = (pixels + 1) // 2
        across = gain * waves(rho_x, pixels)[:, :half] * waves(-shifts[firsts, :1], pixels)[..., :half]
        across = across.reshape(-1, half).T
        self._down = self.span[:even, :half], self.span[even:, :half]
        self._along_x = np.vstack([across.real, across.imag]).astype(real)
        self._along_y = up[which].reshape(-1, len(band))
        self._starts = np.r_[firsts, len(shifts)] * len(rho_y)

    @property
    def operations(self) -> int:
        """Floating-point operations in the products for one field, either way."""
        down = sum(part.size for part in self._down) * self._pixels
        return 4 * (down + len(self.span) * self._along_x.size + self._along_y.size * self._columns)

    @cached_property
    def _forwards(self) -> "Stages":
        once = np.where(2 * np.arange(len(self._along_x) // 2) + 1 == self._pixels, 0.5, 1).astype(self._real)
        columns = self._along_x.shape[1]
        spare = compiled.products.padded(columns, self._real) - columns
        along_x = np.pad(self._along_x * np.tile(once, 2)[:, None], ((0, 0), (0, spare)))
        even, odd = (part * once for part in self._down)
        return compiled.fourier.Stages(even, odd, np.ascontiguousarray(along_x), self._along_y, self._starts)

    @cached_property
    def _backwards(self) -> "Stages":
        even, odd, along_x = (np.ascontiguousarray(matrix.T) for matrix in (*self._down, self._along_x))
        along_y = np.concatenate([group.T.ravel() for group in np.split(self._along_y, self._starts[1:-1])])
        return compiled.fourier.Stages(even, odd, along_x, along_y, self._starts)

    def __call__(self, fields: Array) -> Array:
        """(batch, y, x) in the pupil to (batch, shift, pixel)."""
        out = compiled.fourier.forwards(fields, self._forwards, self._pixels, self._columns)
        return out.reshape(len(fields), self._count, -1)

    def adjoint(self, fields: Array) -> Array:
        """(batch, shift, pixel) to (batch, y, x) in the pupil."""
        images = fields.reshape(len(fields), -1, self._columns)
        return compiled.fourier.backwards(images, self._backwards, self._pixels, self._columns)
