"""Error bars."""

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.solver.matrices import inverse
from millispeckle.solver.sums import Sums

FEWEST_GROUPS = 30
"""Fewer frames than this say too little about their own scatter."""
QUIETEST = 0.01
"""Of the formal variance: frames that scatter less are free of noise."""

RUNS_PER_DEGREE = 8
"""A variance that sums a few lags of autocovariance is this much noisier than a plain one."""


def long_run_variance(series: Array) -> Array:
    """The variance of the sum of (time, ...) over time, allowing for correlation in time.

    Autocovariances are summed in pairs for as long as a pair stays positive (Geyer 1992).
    """
    count = len(series)
    centred = series - series.mean(axis=0)
    lagged = scipy.fft.irfft(np.abs(scipy.fft.rfft(centred, 2 * count, axis=0)) ** 2, axis=0)
    reach = 2 * (count // 10)
    pairs = lagged[1 : 1 + reach : 2] + lagged[2 : 2 + reach : 2]
    used = np.cumprod(pairs > 0, axis=0)
    # Taking out the mean costs the sum one part in `count` for each lag that it spans.
    return (lagged[0] + 2 * np.sum(pairs * used, axis=0)) / (1 - (1 + 4 * used.sum(axis=0)) / max(count, 2))


def covariance(sums: Sums, precision: Array, to_user: Array) -> Array:
    """The covariance of `to_user @ theta`, with the prior counted as information.

    For independent pixels it is the inverse Fisher information, less what the floor overstates. For
    correlated ones it is the sandwich, from the scatter of the scores along the sequence.
    """
    bread = to_user @ inverse(sums.fisher + precision)
    formal = bread @ (sums.fisher - sums.excess_information + precision) @ bread.T
    formal = (formal + formal.T) / 2
    if not sums.groups.ndim or np.count_nonzero(sums.group_frames) < FEWEST_GROUPS:
        return formal
    influence = sums.groups[sums.group_frames > 0] @ bread.T
    # Each variance has its own time scale. A measured one is uncertain, so the formal one bounds it, unless
    # that is plainly too large. Noise-free frames have no scatter to measure.
    measured, prior = long_run_variance(influence), np.sum(bread @ precision * bread, axis=1)
    noise = np.diag(formal) - prior
    margin = 1 + 3 * np.sqrt(2 * RUNS_PER_DEGREE / len(influence))
    least = np.where(measured < QUIETEST * noise, noise, np.minimum(noise, margin * measured))
    variance = np.maximum(np.maximum(measured, least) + prior, 0)
    shape = influence.T @ influence + bread @ precision @ bread.T + 1e-6 * formal
    scale = np.sqrt(variance / np.maximum(np.diag(shape), 1e-300))
    return shape * np.outer(scale, scale)
