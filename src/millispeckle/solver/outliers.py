"""Values, frames and pixels that no light could explain.

Light is band-limited, so it cannot stand in one pixel alone. That tells a cosmic ray or a warm pixel from a
planet or a flaw in the model, however bright those are. A frame is judged against the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.solver.stored import Stored

VALUE_LIMIT = 7.0**2
"""Chance passes it for about one value in 10¹¹."""

_PIXEL_SIGMAS = 6.0
_APART = 4.0  # times the significance of its median neighbour, that a bad pixel has
_FRAME_SPREADS = 6.0
_RUINED = 4.0  # times the usual surprise, at least: a real model fits some good frames worse than others
_FEWEST_FRAMES = 8
_MOSTLY = 0.2  # of its values: a pixel that loses more is a bad pixel
_USUAL = 0.85  # the quantile over frames that measures a pixel's scatter
_MAD = 1.4826
_RING = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])


def tamed(sigmas: Array, skewness: Array) -> Array:
    """A departure in σ, shrunk by the square root that makes the long upper tail of counts Gaussian."""
    return 2 * sigmas / (1 + np.sqrt(1 + np.maximum(sigmas * skewness, 0)))


def sharpness(sampling: float) -> float:
    """Half of what a point source puts in the median neighbour of its pixel, and at most 0.3 of its peak."""
    x = np.minimum(np.pi * np.sqrt([1, 2]) / sampling, 3.8)
    return min(0.3, 0.5 * float(np.mean((2 * scipy.special.j1(x) / x) ** 2)))


def _neighbours(images: Array, found: tuple[Array, ...]) -> Array:
    """(found, 8) from (image, y, x), with NaN beyond the edge."""
    padded = np.pad(images, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
    image, y, x = (index[:, None] for index in found)
    return padded[image, y + 1 + _RING[:, 0], x + 1 + _RING[:, 1]]


def _median(values: Array) -> Array:
    """Along the last axis, passing over NaN; infinite where there is nothing else."""
    ordered, count = np.sort(values, axis=-1), np.isfinite(values).sum(axis=-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.maximum(np.concatenate([count - 1, count], -1) // 2, 0), -1)
    return np.where(count[..., 0], middle.mean(axis=-1), np.inf)


@dataclass(kw_only=True)
class Limits(Stored):
    """What the rules for outliers have learnt from the frames. Surprise is a tamed departure, squared."""

    limits: Array = field(default_factory=lambda: np.full(2, np.inf))
    """Of a frame's mean surprise and of its largest."""
    scatter: Array = field(default_factory=lambda: np.ones(()))
    """(channel, pixel): the usual surprise thereabouts, which is above 1 where the model lacks some light."""
    bad: Array = field(default_factory=lambda: np.zeros((), bool))
    """(channel, pixel) to leave out of every frame."""

    @property
    def learnt(self) -> dict[str, Any]:
        """These fields, to hand on."""
        return {item.name: getattr(self, item.name) for item in fields(Limits)}


@dataclass
class Outliers(Limits):
    """The rules for a camera of `shape`, with the `sharpness` of each channel."""

    shape: tuple[int, int]
    sharpness: Array

    def sharp(self, surprise: Array, residual: Array, channel: int) -> Array:
        """(frame, pixel): values that stand out of their frame and their neighbours. NaN is no value."""
        out = surprise > VALUE_LIMIT * (self.scatter[channel] if self.scatter.ndim else 1)
        frames = np.flatnonzero(out.any(axis=1))
        if len(frames):
            out[frames] &= surprise[frames] > VALUE_LIMIT * _MAD**2 * _median(surprise[frames])[:, None]
            sizes = np.abs(residual[frames]).reshape(-1, *self.shape)
            found = np.nonzero(out[frames].reshape(sizes.shape))
            alone = self.sharpness[channel] * sizes[found] > _median(_neighbours(sizes, found))
            out[frames[found[0]], found[1] * self.shape[1] + found[2]] = alone
        return out

    def with_scatter(self, surprises: Sequence[Array]) -> "Outliers":
        """With the `scatter` of a sample of frames: for each channel, (frame, pixel)."""
        if len(surprises[0]) < _FEWEST_FRAMES:
            return self
        usual = np.array([np.quantile(np.nan_to_num(one), _USUAL, axis=0) for one in surprises])
        usual = scipy.ndimage.median_filter(usual.reshape(-1, *self.shape), (1, 3, 3), mode="mirror")
        return replace(
            self, scatter=np.maximum(usual / scipy.special.chdtri(1, 1 - _USUAL), 1).reshape(len(usual), -1)
        )

    def with_limits(self, levels: Array) -> "Outliers":
        """With the limits that the `frame_levels` (frame, 2) of a sample of frames call for."""
        levels = levels[np.isfinite(levels).all(axis=1) & (levels > 0).all(axis=1)]
        if len(levels) < _FEWEST_FRAMES:
            return replace(self, limits=np.full(2, np.inf))
        logs = np.log(levels)
        middle = np.median(logs, axis=0)
        spread = _MAD * np.median(np.abs(logs - middle), axis=0)
        noise = (1 + _FRAME_SPREADS * np.sqrt(0.5 / np.prod(self.shape))) ** 2
        limits = np.exp(middle + np.maximum(_FRAME_SPREADS * spread, np.log(_RUINED)))
        return replace(self, limits=np.maximum(limits, [max(noise, 2), VALUE_LIMIT]))

    def bad_pixels(self, weighted_residual: Array, weight: Array, third: Array, lost: Array) -> Array:
        """(channel, pixel), with those that are now found to be bad.

        The arguments are sums over frames of W r, of W and of its skewness, and the share of values left out.
        """
        weighted_residual, weight, third = (
            values.reshape(-1, *self.shape) for values in (weighted_residual, weight, third)
        )
        weight = np.where(weight > 0, weight, np.nan)
        offset, sigmas = (
            weighted_residual / weight,
            np.abs(tamed(weighted_residual / np.sqrt(weight), third / weight**1.5)),
        )
        bad = sigmas > _PIXEL_SIGMAS
        if bad.any():
            around = scipy.ndimage.median_filter(np.nan_to_num(sigmas, nan=1), (1, 7, 7), mode="reflect")
            found = np.nonzero(bad & (sigmas > _PIXEL_SIGMAS * _MAD * around))
            alike = _median(_neighbours(offset, found) / offset[found][:, None])
            alone = sigmas[found] > _APART * _median(_neighbours(sigmas, found))
            bad[:] = False
            bad[found] = alone & (alike < self.sharpness[found[0]]) & (self.sharpness[found[0]] > 0.05)
        return bad.reshape(len(bad), -1) | (lost > _MOSTLY) | self.bad


def frame_levels(surprise: Array) -> Array:
    """(frame, 2): the mean and the largest of each frame's surprise. NaN is no value."""
    known = np.isfinite(surprise)
    values = np.where(known, surprise, 0)
    return np.column_stack([values.sum(axis=1) / np.maximum(known.sum(axis=1), 1), values.max(axis=1)])
