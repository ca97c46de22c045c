"""The matrix Fourier transform, as real matrix products over a batch of fields."""

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.optics.grid import pupil_axis

if TYPE_CHECKING:
    from millispeckle.compiled.fourier import Stages

_ROUGH = 1e-3


def tolerance(real: type[np.floating]) -> float:
    """Relative size below which a singular value is lost in rounding."""
    return 4 * float(np.finfo(real).eps)


def waves(frequencies: Array, pixels: int) -> Array:
    """exp(-2πj f r), as (..., frequency, pupil sample)."""
    return np.exp(-2j * np.pi * np.asarray(frequencies)[..., None] * pupil_axis(pixels))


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
        self._real, self._shapes = real, ((pixels, pixels), (len(shifts) * len(rho_y), len(rho_x)))
        self._count, half = len(shifts), (pixels + 1) // 2
        heights, which = np.unique(shifts[:, 1], return_inverse=True)
        reach = float(np.ceil(8 * np.abs(rho_y - heights[:, None]).max() + 0.01) / 8)
        band, even = _band(pixels, reach, _ROUGH if rough else tolerance(real))
        self.span = band.astype(real)
        """(function, pupil sample): orthonormal rows that span the waves along y."""
        firsts = np.flatnonzero(np.diff(shifts[:, 0], prepend=np.nan))
        self._starts = np.r_[firsts, len(shifts)] * len(rho_y)
        if not shifts.any() and len(shifts) == 1 and _is_centred(rho_y, real) and _is_centred(rho_x, real):
            rho_y, rho_x = (rho[: (len(rho) + 1) // 2] for rho in (rho_y, rho_x))
            self._starts = self._starts[:0]
        wave = waves(rho_y, pixels) * waves(-heights, pixels)[:, None]
        up = np.concatenate([wave.real @ band[:even].T, wave.imag @ band[even:].T], axis=-1).astype(real)
        up = up[which].reshape(-1, len(band))
        across = gain * waves(rho_x, pixels)[:, :half] * waves(-shifts[firsts, :1], pixels)[..., :half]
        across = across.reshape(-1, half).T
        self._down = self.span[:even, :half], self.span[even:, :half]
        self._along_x = np.array([across.real, across.imag], real)
        self._along_y = np.split(up, self._starts[1:-1]) if len(self._starts) else np.hsplit(up, [even])

    @property
    def operations(self) -> int:
        """Floating-point operations in the products for one field, either way."""
        (pixels, _), (_, columns) = self._shapes
        down, up = (sum(part.size for part in parts) for parts in (self._down, self._along_y))
        return 4 * (down * pixels + len(self.span) * self._along_x.size + up * columns)

    @cached_property
    def _forwards(self) -> "Stages":
        once, columns = _once(self._shapes[0][0], self._real), self._along_x.shape[2]
        spare = compiled.products.padded(columns, self._real) - columns
        along_x = np.pad(self._along_x * once[:, None], ((0, 0), (0, 0), (0, spare)))
        even, odd = (part * once for part in self._down)
        along_y = np.concatenate(self._along_y, axis=None)
        return compiled.fourier.Stages(even, odd, np.ascontiguousarray(along_x), along_y, self._starts)

    @cached_property
    def _backwards(self) -> "Stages":
        rows, columns = (1 if len(self._starts) else _once(count, self._real) for count in self._shapes[1])
        matrices = *self._down, self._along_x * columns
        even, odd, along_x = (np.ascontiguousarray(matrix.mT) for matrix in matrices)
        along_y = np.concatenate([part.T * rows for part in self._along_y], axis=None)
        return compiled.fourier.Stages(even, odd, along_x, along_y, self._starts)

    def __call__(self, fields: Array) -> Array:
        """(batch, y, x) in the pupil to (batch, shift, pixel)."""
        out = compiled.fourier.forwards(fields, self._forwards, *self._shapes)
        return out.reshape(len(fields), self._count, -1)

    def adjoint(self, fields: Array) -> Array:
        """(batch, shift, pixel) to (batch, y, x) in the pupil."""
        images = fields.reshape(len(fields), -1, self._shapes[1][1])
        return compiled.fourier.backwards(images, self._backwards, *self._shapes)


def _is_centred(rho: Array, real: type[np.floating]) -> bool:
    return bool(np.abs(rho + rho[::-1]).max() < tolerance(real))


def _once(count: int, real: type[np.floating]) -> Array:
    """The weights of the first half of so many samples, once they are folded."""
    return np.where(2 * np.arange((count + 1) // 2) + 1 == count, 0.5, 1).astype(real)
