"""The asymmetry of a symmetric sky's image under the known phase: δI = Σ a_m (sky ∗ ∂PSF/∂a_m).

Odd phase, such as tilt or coma, makes each point's image lopsided. A halo's slopes then turn into light on
one side only, as a planet's is. To first order that is linear in the phase, and even phase has no part.
"""

import numpy as np
import scipy
from numpy.polynomial.legendre import legvander2d

from millispeckle.arrays import Array
from millispeckle.optics.grid import pupil_grid
from millispeckle.optics.imaging import Imager, intensity

_DEGREE = 7  # finer phase scatters light farther than a halo is smooth, and leaves it as it is
_EDGE = 1.5  # λ/D past the inner working angle, to where the coronagraph changes an image's shape
_HIDDEN = 0.1  # of the best cell's light: a fit's dimmer ones stand in for other light, and stay symmetric
_FARTHEST = 5  # λ/D: the most that is propagated point by point


class Asymmetry:
    """For a sky of cells at `y` and `x`, of which each puts `light` (y, x) on the camera.

    Cells near the `inner` working angle are propagated. The others have one image, so they are convolved.
    """

    def __init__(self, imager: Imager, y: Array, x: Array, light: Array, inner: float) -> None:
        entrance, stop = imager.coronagraph.entrance, imager.coronagraph.stop
        aperture = np.abs(entrance * (1 if stop is None else stop)).astype(float)
        modes, projectors = _odd_modes(np.abs(entrance))
        self.projectors = projectors.astype(imager.real)
        """(mode, pupil sample): what gives the size of each odd mode in a phase."""
        near = np.hypot.outer(y, x) < min(inner + _EDGE, _FARTHEST)
        self._near = near & (light > _HIDDEN * light.max())
        rows, columns = np.nonzero(self._near)
        places = np.column_stack([x[columns], y[rows]])
        self._changes = _propagated(imager, places, modes, light[self._near])
        self._far = _Convolution(imager, y, x, aperture, modes)
        self._passed = light * ~near / self._far.light

    def images(self, sky: Array) -> Array:
        """(mode, sample): the change with each mode of the image of a sky (y, x)."""
        return sky[self._near].astype(self._changes.dtype) @ self._changes + self._far(sky * self._passed)


def _odd_modes(entrance: Array) -> tuple[Array, Array]:
    """Odd polynomials (mode, y, x), and their duals (mode, sample), which piston does not move."""
    x, y = pupil_grid(len(entrance))
    degrees = np.add.outer(*[np.arange(_DEGREE + 1)] * 2).ravel()
    chosen = (degrees == 0) | (degrees % 2 == 1) & (degrees <= _DEGREE)
    terms = legvander2d(2 * x.ravel(), 2 * y.ravel(), [_DEGREE] * 2)[:, chosen]
    duals = np.linalg.pinv(terms * entrance.reshape(-1, 1), 1e-6) * entrance.ravel()
    return terms.T[1:].reshape(-1, *entrance.shape), duals[1:]


def _propagated(imager: Imager, places: Array, modes: Array, light: Array) -> Array:
    """(mode, place, sample), for images that sum to `light`."""
    propagator, entrance = imager.coronagraph.at(places, rough=True), imager.coronagraph.entrance[None]
    plain = propagator(entrance)[0]
    gains = 2 * imager.scale * light / np.maximum(intensity(plain).sum(axis=1), 1e-30)
    slope = imager.geometry.cast(1j * plain.conj() * gains[:, None])
    return np.array([(propagator(imager.geometry.cast(entrance * mode))[0] * slope).real for mode in modes])


class _Convolution:
    """Through the optical transfer function of an aperture, and its change with each mode."""

    def __init__(self, imager: Imager, y: Array, x: Array, aperture: Array, modes: Array) -> None:
        geometry, side = imager.geometry, 2 * len(aperture)
        plain, changed = (scipy.fft.rfft2(one, (side, side)) for one in (aperture, aperture * modes))
        odd = 2j * imager.scale * (changed * plain.conj()).imag
        self._transfers = scipy.fft.irfft2(odd).astype(imager.real)
        lags = scipy.fft.fftfreq(side, 0.5)
        self._cells, camera = (
            [np.exp(2j * np.pi * np.outer(axis, lags)) for axis in axes]
            for axes in ((y, x), (geometry.rho_y, geometry.rho_x))
        )
        self._camera = [np.array([axis.real, axis.imag], imager.real) for axis in camera]
        window = scipy.fft.irfft2(np.abs(plain) ** 2) * np.outer(*(one.sum(axis=0).conj() for one in camera))
        self.light = (self._cells[0] @ window @ self._cells[1].T).real
        """(y, x): the sum of each cell's image."""

    def __call__(self, sky: Array) -> Array:
        (cos_y, sin_y), (cos_x, sin_x) = self._camera
        odd = self._transfers * (self._cells[0].T @ sky @ self._cells[1]).real.astype(cos_y.dtype)
        return (sin_y @ odd @ cos_x.T + cos_y @ odd @ sin_x.T).reshape(len(odd), -1)
