"""Photon and read noise, and the detector's clipping."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.seeds import generator

BLOCK = 64
"""Frames that share a random stream, so that any block of a long sequence can be drawn alone."""


def noisy(expected: Array, experiment: Experiment, keys: tuple[int | str, ...], start: int = 0) -> Array:
    """Frames `start` onwards of the realization that `keys` names."""
    if start % BLOCK:
        raise ValueError(f"start must be a multiple of {BLOCK}")
    out = np.empty(expected.shape, np.result_type(expected, np.float32))
    for first in range(0, len(expected), BLOCK):
        mean, block = expected[first : first + BLOCK], out[first : first + BLOCK]
        number = (start + first) // BLOCK
        photons = generator(*keys, "photons", number)
        excess = experiment.camera.excess_noise
        if experiment.noise == "poisson":
            block[:] = photons.poisson(mean)
            if excess > 1:  # each electron is multiplied by a random gain of mean 1 and variance F² - 1
                block[:] = photons.gamma(block / (excess**2 - 1), excess**2 - 1)
        else:
            np.sqrt(mean, out=block)
            if excess > 1:
                block *= excess
            block *= photons.standard_normal(mean.shape, np.float32)
            block += mean
        if read_noise := experiment.camera.read_noise:
            block += read_noise * generator(*keys, "read", number).standard_normal(mean.shape, np.float32)
    return np.minimum(out, ceiling, out=out) if (ceiling := experiment.camera.ceiling) else out
