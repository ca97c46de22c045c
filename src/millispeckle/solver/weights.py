"""Weights, and the likelihood that they stand for."""

from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array
from millispeckle.recording import Chunk
from millispeckle.solver.terms import Term


@dataclass(frozen=True)
class Weighted:
    """A term set against the data. Each array is (frame, pixel), and zero at bad pixels."""

    residual: Array
    weight: Array
    variance: Array
    """The data's variance, which is below 1 / weight where the floor holds."""
    objective: float
    """Minus the log-likelihood, up to a constant; NaN where the equation is no likelihood's."""


@dataclass(frozen=True)
class Weighting:
    """W = 1 / max(μ + read noise², floor).

    Adding the read noise's variance to both counts and mean makes them nearly Poisson, negative counts
    included. The floor keeps one stray photon in a dark pixel from carrying the whole fit.
    """

    read_variance: float
    floor: float
    by_truth: bool = False
    """Take μ from `Chunk.truth` and not from the model."""

    def __call__(self, term: Term, chunk: Chunk) -> Weighted:
        """A chunk with no frames stands for noise-free ones."""
        mean = term.partner.mean
        counts = (
            mean if chunk.frames is None else chunk.frames[:, term.channel].astype(mean.dtype, copy=False)
        )
        good = np.isfinite(counts)
        if not good.all():
            counts = np.where(good, counts, mean)
        level = mean if term.variance is None else term.variance
        if self.by_truth and chunk.truth is not None:
            level = chunk.truth[:, term.channel].astype(mean.dtype, copy=False)
        variance = np.maximum(level + self.read_variance, 0)
        floored = np.maximum(variance, self.floor)
        residual, weight = counts - mean, good / floored
        if term.variance is not None:
            objective = np.nan
        elif level is not mean:
            objective = 0.5 * np.sum(weight * residual**2, dtype=float)
        else:
            # ∫ (μ - y) / max(μ, floor) dμ: Poisson above the floor, and least squares below it.
            shifted = counts + self.read_variance
            gap = floored - shifted
            terms = gap - shifted * np.log(floored / np.maximum(shifted, self.floor))
            below = np.minimum(mean + self.read_variance - self.floor, 0)
            terms += below * (gap - residual) * (0.5 / self.floor)
            objective = np.sum(terms * good, dtype=float)
        return Weighted(residual, weight, variance * good, float(objective))
