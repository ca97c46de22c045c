"""What a user would otherwise write: the same likelihood in JAX, with automatic derivatives and L-BFGS."""

import time
from typing import Any, NamedTuple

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
_STILL, _STILL_STEPS = 0.005, 10  # it has found its solution once so many steps move it by less, in σ


class Climb(NamedTuple):
    """What L-BFGS took to come within `_ACCURACY` of its solution and stay there."""

    seconds: float
    gradients: int
    distance: float
    """Of that solution from ours, in σ. Ours leaves faint sources out of the derivatives by phases."""


def _likelihood(modes: Array, pupil: Array) -> Any:
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    axis = pupil_axis(len(pupil))
    lens = np.exp(-2j * np.pi * np.outer((np.arange(61) - 30) / SAMPLING, axis)).astype(np.complex64)
    tilt = np.exp(2j * np.pi * np.add.outer(PLANET["y"] * axis, PLANET["x"] * axis)).astype(np.complex64)
    gain = float(1 / ((SAMPLING * len(pupil)) ** 2 * pupil.sum()))

    def image(field: Any) -> Any:
        camera = lens @ (field - pupil * field.sum(axis=(1, 2), keepdims=True) / pupil.sum()) @ lens.T
        return gain * (camera.real**2 + camera.imag**2)

    def cost(theta: Any, maps: Any, frames: Any, phase: Any) -> Any:
        field = pupil * jnp.exp(1j * (phase + jnp.tensordot(theta[1:], maps, 1)))
        # Light is propagated in single precision, as ours is. A cost in it would stall the line search.
        mean = (STAR * image(field) + theta[0] * image(field * tilt)).astype(float)
        # Poisson above the floor and least squares below it, as in millispeckle.
        level, below = jnp.maximum(mean, _FLOOR), jnp.minimum(mean - _FLOOR, 0)
        poisson = level - frames - frames * jnp.log(level / jnp.maximum(frames, _FLOOR))
        return jnp.sum(poisson + below * (level + mean - 2 * frames) / (2 * _FLOOR), axis=(1, 2)).sum()

    compiled, maps = jax.jit(jax.value_and_grad(cost)), jnp.asarray(modes)
    return lambda theta, frames, phase: compiled(theta.astype(np.float32), maps, frames, phase)


def lbfgs(frames: Array, phase: Array, ours: xr.Dataset, most: int) -> Climb | None:
    """None if it has not settled after the `most` gradients.

    It is given orthonormal modes and unknowns scaled to about their error bars. It makes no error bars, and
    the steps that only show it to have arrived are not counted.
    """
    start, instrument = time.process_time(), Instrument(WIDE)
    frame = instrument.frame()
    likelihood = _likelihood(frame.maps(np.float32), instrument.pupil.astype(np.float32))
    scale = np.r_[ours.flux_sigma.values, np.full(len(frame), (2 * STAR * len(frames)) ** -0.5)]
    gradients, path, costs = [], [], []

    def cost(scaled: Array) -> tuple[float, Array]:
        theta = scaled * scale
        gradients.append(theta)
        parts = [
            likelihood(theta, frames[at : at + _BATCH], phase[at : at + _BATCH])
            for at in range(0, len(frames), _BATCH)
        ]
        value, slope = (np.sum(np.array(part, float), axis=0) for part in zip(*parts, strict=True))
        return value + theta[1:] @ theta[1:] / 2, (slope + np.r_[0, theta[1:]]) * scale

    def check(scaled: Array) -> None:
        theta = scaled * scale
        path.append((np.r_[theta[0], frame.to_modes @ theta[1:]] - ours.estimate.values) / ours.sigma.values)
        costs.append((time.process_time() - start, len(gradients)))
        if len(path) > _STILL_STEPS and np.ptp(path[-_STILL_STEPS:], axis=0).max() < _STILL:
            raise StopIteration

    options = {"maxfun": most, "maxcor": 50, "ftol": 0, "gtol": 0}
    minimize(cost, 0 * scale, jac=True, method="L-BFGS-B", callback=check, options=options)
    if len(gradients) >= most:
        return None
    far = np.flatnonzero(np.abs(path - path[-1]).max(axis=1) >= _ACCURACY)
    seconds, count = costs[far.max(initial=-1) + 1]
    return Climb(seconds, count, float(np.abs(path[-1]).max()))
