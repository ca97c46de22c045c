"""How closely the flicker of model frames follows that of the camera's, on plain arrays."""

import math
from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array
from millispeckle.optics.registration import flicker

# Errors come from the scatter between this many stretches of time, since neighbouring frames are alike.
STRETCHES = 16


@dataclass(frozen=True)
class Agreement:
    """The camera's flicker against one model's."""

    product: Array
    """Each frame's correlation; NaN for a frame that the model lacks."""

    @property
    def correlation(self) -> float:
        """From -1 to 1; 0 where the model covers too few frames."""
        return mean_and_error(self.product)[0]

    @property
    def significance(self) -> float:
        """The correlation in standard errors."""
        return _ratio(*mean_and_error(self.product))

    def lead_over(self, other: "Agreement") -> float:
        """By how many standard errors it beats `other`, on the frames that both cover."""
        difference = self.product - other.product
        if np.isfinite(difference).sum() < STRETCHES:
            return self.significance - other.significance
        return _ratio(*mean_and_error(difference))


class Flicker:
    """A stretch of camera frames, to be set against model frames at any whole shift in time."""

    def __init__(self, frames: Array, index: Array, weight: Array) -> None:
        """`frames` is (frame, pixel); `index` and `weight` (frame, k) say which model frames each holds."""
        self.frames, self.index, self.weight = frames, index, weight

    def curve(self, model: Array, shifts: Array) -> Array:
        """The correlation at each of the rising `shifts`, roughly. A model frame of NaN is missing."""
        known = np.isfinite(model[:, 0])
        total = np.zeros(len(shifts))
        if not known.any():
            return total
        expected = np.zeros_like(model)
        expected[known] = flicker(model[known])
        for seen, index, weight in zip(flicker(self.frames), self.index, self.weight, strict=True):
            first, last = index.min() + shifts[0], index.max() + shifts[-1]
            products = expected[first : last + 1] @ seen
            total += products[shifts[:, None] + index - first] @ weight
        return total / self.frames.size

    def compare(self, model: Array, shift: int) -> Agreement:
        """The agreement at one shift."""
        exposed = np.zeros_like(self.frames)
        for index, weight in zip(self.index.T, self.weight.T, strict=True):
            exposed += weight[:, None] * model[index + shift]
        known = np.isfinite(exposed[:, 0])
        product = np.full(len(known), np.nan)
        if known.sum() >= max(STRETCHES, len(known) / 4):
            product[known] = (flicker(self.frames[known]) * flicker(exposed[known])).mean(axis=1)
        return Agreement(product)

    def climb(self, model: Array, shift: int, reach: int) -> tuple[int, Agreement]:
        """The best whole shift uphill of `shift` and within ±`reach`, with its agreement."""
        best = self.compare(model, shift)
        for step in (1, -1):
            while abs(shift + step) <= reach:
                trial = self.compare(model, shift + step)
                if trial.lead_over(best) <= 0:
                    break
                shift, best = shift + step, trial
        return shift, best

    def refine(self, model: Array, shift: int) -> tuple[float, float]:
        """The peak near `shift`, to a fraction of a frame, and its standard error.

        The peak lies where one frame earlier and one frame later fit equally well. Unlike the top of a
        parabola, that is right for a pointed peak too. It reads the model up to two frames either side.
        """
        score = {k: self.compare(model, shift + k).product for k in range(-2, 3)}
        side = 1 if mean_and_error(score[1] - score[-1])[0] > 0 else -1
        here, there = score[side] - score[-side], score[2 * side] - score[0]
        here[np.isnan(there)] = np.nan
        slope = mean_and_error(here - there)[0]
        if slope <= 0:
            return float(shift), math.inf
        part = min(mean_and_error(here)[0] / slope, 1.0)
        return shift + side * part, mean_and_error((1 - part) * here + part * there)[1] / slope


def mean_and_error(series: Array) -> tuple[float, float]:
    """The mean of a series that is correlated in time, and its standard error. NaN is passed over."""
    series = series[np.isfinite(series)]
    if len(series) < STRETCHES:
        return 0.0, math.inf
    means = np.array([stretch.mean() for stretch in np.array_split(series, STRETCHES)])
    means -= means.mean()
    # Short stretches are still alike; allow for it as for a first-order autoregression.
    alike = np.clip(means[1:] @ means[:-1] / (means @ means + 1e-300), 0, 0.8)
    return float(series.mean()), math.sqrt(means.var(ddof=1) / STRETCHES * (1 + alike) / (1 - alike))


def _ratio(mean: float, error: float) -> float:
    """Differences at the level of single-precision rounding count as none."""
    return mean / max(error, 1e-5)
