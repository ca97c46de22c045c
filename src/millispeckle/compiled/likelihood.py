"""The loops of `solver.weights` and `solver.accumulator` over (frame, pixel).

In numpy they take some fifty passes over memory, and threads would wait for each other after each.
"""

from typing import NamedTuple

import numpy as np

from millispeckle.arrays import Array
from millispeckle.compiled.kernels import expect, kernel

_STRETCH = 248  # pixels whose tallies stay in the nearest cache


class Weighed(NamedTuple):
    """The first three are those of `solver.weights.Weighted`, and the others are sums over each frame."""

    residual: Array
    weight: Array
    variance: Array
    values: Array
    """How many are good."""
    squares: Array
    """Σ weight · residual²."""
    deviance: Array
    """Σ ∫ (μ - counts) / max(μ, floor) dμ: Poisson above the floor, and least squares below it."""
    surprise: Array
    """Σ residual² / (floored variance + offset), in units of the dispersion."""
    surprising: Array
    """How many of those terms pass the limit."""


class Noise(NamedTuple):
    """All in photons, or squared photons over the dispersion."""

    read: float
    floor: float
    dispersion: float
    leniency: float
    """The share of a count's excess that joins its variance."""
    offset: float
    limit: float


def weighed(
    counts: Array, mean: Array, level: Array, alone: Array, frames: Array, pixels: Array, noise: Noise
) -> Weighed:
    """`level` gives the weights and `alone` the variance. A good value is finite, in both boolean masks."""
    real, given = mean.dtype, [counts, mean, level, alone, frames, pixels]
    for array, shape in zip(given, [mean.shape] * 4 + [mean.shape[:1], mean.shape[1:]], strict=True):
        expect(array, *shape)
    sums, out = np.empty((5, len(mean)), real), np.empty((5, *mean.shape), real)
    _weigh(*(array.astype(real, copy=False) for array in given), np.array(noise, real), sums, out)
    residual, weight, variance, shifted, ratio = out
    values, squares, deviance, surprise, surprising = sums.astype(float)
    deviance -= np.vecdot(shifted, np.log(ratio, out=ratio))  # numba's logarithm takes one at a time
    return Weighed(residual, weight, variance, values, squares, deviance, surprise, surprising)


@kernel
def _weigh(
    counts: Array,
    mean: Array,
    level: Array,
    alone: Array,
    frames: Array,
    pixels: Array,
    noise: Array,
    sums: Array,
    out: Array,
) -> None:
    read, floor, dispersion, leniency, offset, limit = noise[:6]
    zero, half, one = out.dtype.type(0), out.dtype.type(0.5), out.dtype.type(1)
    for t in range(len(mean)):
        values = squares = deviance = surprise = surprising = zero
        seen, means, levels, usable = counts[t], mean[t], level[t], frames[t]
        residuals, weights, shifts, ratios = out[0, t], out[1, t], out[3, t], out[4, t]
        for p in range(len(pixels)):
            count, mu = seen[p], means[p]
            good = usable * pixels[p] if abs(count) < np.inf else zero
            residual = (count if good else mu) - mu
            floored = np.maximum(levels[p] + read, floor)
            weight = good / (dispersion * (floored + leniency * np.maximum(residual, zero)))
            residuals[p], weights[p] = residual, weight
            values += good
            squares += weight * residual * residual
            bound = residual * residual / ((floored + offset) * dispersion)
            surprise += bound
            surprising += zero if bound <= limit else one
        variances, own = out[2, t], alone[t]
        for p in range(len(pixels)):
            good = usable * pixels[p] if abs(seen[p]) < np.inf else zero
            variances[p] = np.maximum(own[p] + read, zero) * good * dispersion
        for p in range(len(pixels)):
            count, mu = seen[p], means[p]
            good = usable * pixels[p] if abs(count) < np.inf else zero
            count = count if good else mu
            shifted, floored = count + read, np.maximum(mu + read, floor)
            gap, below = floored - shifted, np.minimum(mu + read - floor, zero)
            shifts[p], ratios[p] = good * shifted, floored / np.maximum(shifted, floor)
            deviance += good * (gap + below * (gap - (count - mu)) * half / floor)
        for place, total in enumerate((values, squares, deviance, surprise, surprising)):
            sums[place, t] = total


class Tallies(NamedTuple):
    """Each is (pixel): a sum over the frames that have a weight W, for a residual r of variance V."""

    frames: Array
    counts: Array
    residual: Array
    inverse: Array
    """Of 1 / W."""
    weight: Array
    weight_squares: Array
    weighted_residual: Array
    weighted_variance: Array
    """Of W² V."""
    chi2: Array
    """Of W r²."""
    damped: Array
    """Of (W r - weighted_residual) r."""
    chi2_mean: Array
    """Of W V."""
    chi2_squares: Array
    """Of (W V)²."""


def tallied(
    counts: Array, residual: Array, weight: Array, variance: Array, weighted_residual: Array
) -> Tallies:
    """In double precision."""
    given = [
        array.astype(weight.dtype, copy=False)
        for array in (counts, residual, weight, variance, weighted_residual)
    ]
    for array in given:
        expect(array, *weight.shape)
    out = np.empty((len(Tallies._fields), weight.shape[1]))
    _tally(*given, out)
    return Tallies(*out)


@kernel
def _tally(
    counts: Array, residual: Array, weight: Array, variance: Array, weighted_residual: Array, out: Array
) -> None:
    block = np.empty((len(out), _STRETCH))
    for start in range(0, out.shape[1], _STRETCH):
        block[:], stop = 0, start + _STRETCH
        for t in range(len(weight)):
            seen, residuals, weights = counts[t, start:stop], residual[t, start:stop], weight[t, start:stop]
            variances, weighted_residuals = variance[t, start:stop], weighted_residual[t, start:stop]
            for p in range(len(weights)):
                w = weights[p]
                block[0, p] += w > 0
                block[1, p] += seen[p] if w > 0 else 0
                block[2, p] += residuals[p]
                block[3, p] += weights.dtype.type(1) / w if w > 0 else 0
            for p in range(len(weights)):
                w, expected = np.float64(weights[p]), np.float64(weights[p]) * variances[p]
                block[4, p] += w
                block[5, p] += w * w
                block[7, p] += w * expected
                block[10, p] += expected
                block[11, p] += expected * expected
            for p in range(len(weights)):
                w, r = np.float64(weights[p]), np.float64(residuals[p])
                block[6, p] += weighted_residuals[p]
                block[8, p] += w * r * r
                block[9, p] += (w * r - weighted_residuals[p]) * r
        for row in range(len(out)):
            line = out[row, start:stop]
            for p in range(len(line)):
                line[p] = block[row, p]
