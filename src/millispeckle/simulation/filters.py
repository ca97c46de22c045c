"""Spatial filters on phase that is known only inside the pupil."""

import numpy as np
import scipy

from millispeckle.arrays import Array


class Cosines:
    """The cosine transform of phase that has been extended past the pupil by its nearest value."""

    def __init__(self, pupil: Array) -> None:
        from scipy.ndimage import distance_transform_edt

        self._nearest = distance_transform_edt(pupil == 0, return_distances=False, return_indices=True)
        self.cycles = np.hypot.outer(*[np.arange(len(pupil)) / 2] * 2)
        """Each coefficient's frequency, in cycles per pupil."""

    def forward(self, phase: Array) -> Array:
        """Of (frame, y, x)."""
        return scipy.fft.dctn(phase[:, self._nearest[0], self._nearest[1]], axes=(1, 2), norm="ortho")

    def back(self, spectrum: Array) -> Array:
        """The inverse, inside the pupil."""
        return scipy.fft.idctn(spectrum, axes=(1, 2), norm="ortho")


class Wiener:
    """Made from samples (frame, y, x) of a noisy record and of its noise. It is approximate at the edge."""

    def __init__(self, pupil: Array, record: Array, noise: Array) -> None:
        self._cosines = Cosines(pupil)
        self._rings = np.rint(self._cosines.cycles).astype(int)
        self.noise = self._power(noise).mean(axis=0)
        """Power in each ring of one cycle per pupil."""
        self.signal = np.maximum(self._power(record).mean(axis=0) - self.noise, 1e-6 * self.noise.max())

    def _power(self, phase: Array) -> Array:
        power = np.abs(self._cosines.forward(phase)) ** 2
        return np.array([np.bincount(self._rings.ravel(), frame.ravel()) for frame in power])

    def __call__(self, record: Array, fresh_noise: Array | None = None) -> Array:
        """The mean of the noise-free phase; or, given new noise, a draw from its posterior."""
        # The turbulence swings in strength, and the rings beyond the lowest measure it frame by frame.
        strength = (self._power(record) - self.noise)[:, 2:].sum(axis=1) / self.signal[2:].sum()
        share = (self.noise / (self.noise + np.maximum(strength, 1e-3)[:, None] * self.signal))[
            :, self._rings
        ]
        noise = share * self._cosines.forward(record)
        if fresh_noise is not None:
            noise += np.sqrt(1 - share) * self._cosines.forward(fresh_noise)
        return record - self._cosines.back(noise).astype(record.dtype)
