"""What a user would otherwise write: the same likelihood in JAX, with automatic derivatives and L-BFGS."""

import time
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import minimize

from benchmarks.large.setups import PLANET, SAMPLING, STAR, WIDE
from millispeckle.arrays import Array
from millispeckle.instrument.parts import Instrument
from millispeckle.optics.grid import pupil_axis

_BATCH = 50
_FLOOR = 2e-4 * STAR**0.5
_ACCURACY = 0.05  # σ


def _likelihood(modes: Array, pupil: Array) -> Any:
    import jax
    import jax.numpy as jnp

    axis = pupil_axis(len(pupil))
    lens = np.exp(-2j * np.pi * np.outer((np.arange(61) - 30) / SAMPLING, axis)).astype(np.complex64)
    tilt = np.exp(2j * np.pi * np.add.outer(PLANET["y"] * axis, PLANET["x"] * axis)).astype(np.complex64)
    gain = 1 / ((SAMPLING * len(pupil)) ** 2 * pupil.sum())

    def image(field: Any) -> Any:
        camera = lens @ (field - pupil * field.sum(axis=(1, 2), keepdims=True) / pupil.sum()) @ lens.T
        return gain * (camera.real**2 + camera.imag**2)

    def cost(theta: Any, maps: Any, frames: Any, phase: Any) -> Any:
        field = pupil * jnp.exp(1j * (phase + jnp.tensordot(theta[1:], maps, 1)))
        mean = STAR * image(field) + theta[0] * image(field * tilt)
        # Poisson above the floor and least squares below it, as in millispeckle.
        level, below = jnp.maximum(mean, _FLOOR), jnp.minimum(mean - _FLOOR, 0)
        poisson = level - frames - frames * jnp.log(level / jnp.maximum(frames, _FLOOR))
        return jnp.sum(poisson + below * (level + mean - 2 * frames) / (2 * _FLOOR), axis=(1, 2)).sum()

    compiled, maps = jax.jit(jax.value_and_grad(cost)), jnp.asarray(modes)
    return lambda theta, frames, phase: compiled(theta.astype(np.float32), maps, frames, phase)


def lbfgs(frames: Array, phase: Array, ours: xr.Dataset, most: int) -> tuple[float, int, float]:
    """CPU seconds and gradients until within 0.05 σ of our fit, or until it stops; and how near it then is.

    It is given orthonormal modes, unknowns scaled to about their error bars, and the answer to stop by. It
    makes no error bars.
    """
    start, instrument = time.process_time(), Instrument(WIDE)
    frame = instrument.frame()
    likelihood = _likelihood(frame.maps(np.float32), instrument.pupil.astype(np.float32))
    scale = np.r_[ours.flux_sigma.values, np.full(len(frame), (2 * STAR * len(frames)) ** -0.5)]
    distances = [np.inf]

    def cost(scaled: Array) -> tuple[float, Array]:
        theta = scaled * scale
        parts = [
            likelihood(theta, frames[at : at + _BATCH], phase[at : at + _BATCH])
            for at in range(0, len(frames), _BATCH)
        ]
        value, slope = (np.sum(np.array(part, float), axis=0) for part in zip(*parts, strict=True))
        return value + theta[1:] @ theta[1:] / 2, (slope + np.r_[0, theta[1:]]) * scale

    def check(scaled: Array) -> None:
        theta = scaled * scale
        found = np.r_[theta[0], frame.to_modes @ theta[1:]]
        distances.append(float(np.abs((found - ours.estimate.values) / ours.sigma.values).max()))
        if distances[-1] < _ACCURACY:
            raise StopIteration

    options = {"maxfun": most, "maxcor": 50, "ftol": 0, "gtol": 0}
    result = minimize(cost, 0 * scale, jac=True, method="L-BFGS-B", callback=check, options=options)
    return time.process_time() - start, int(result.nfev), distances[-1]
