"""Weights, and the likelihood that they stand for."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.recording import Chunk
from millispeckle.solver.outliers import VALUE_LIMIT, Outliers, frame_levels, tamed
from millispeckle.solver.pinned_speckles import PinnedSpeckles
from millispeckle.solver.terms import Term
from millispeckle.threads import lazy

_ANSCOMBE = 3 / 8
_SPECKLE_TAILS = 2  # on the surprise: the variance of speckle noise is itself known only roughly


@dataclass(frozen=True)
class FrameBlock:
    """Each frame's own unknowns: their derivatives (frame, unknown, pixel), prior curvature and values."""

    columns: Array
    weight: Array
    curvature: Array
    values: Array

    @lazy
    def covariance(self) -> Array:
        """(frame, unknown, unknown)."""
        information = (self.columns * self.weight[:, None]) @ self.columns.swapaxes(1, 2)
        return np.linalg.inv(information + self.curvature[..., None] * np.eye(self.columns.shape[1]))

    @lazy
    def _imitator(self) -> Array:
        return self.covariance.astype(self.columns.dtype) @ (self.columns * self.weight[:, None])

    @property
    def spent(self) -> float:
        """The degrees of freedom that they take."""
        return float(np.sum(1 - np.einsum("tkk->tk", self.covariance) * self.curvature))

    def project(self, images: Array) -> tuple[Array, Array]:
        """(frame, image, pixel) less what the frames' own unknowns imitate; and their prior's part."""
        imitation = images @ self._imitator.swapaxes(1, 2)
        return images - imitation @ self.columns, imitation * np.sqrt(self.curvature)[:, None]

    def removed(self, values: Array) -> Array:
        """The transpose of the first part of `project`, on (frame, pixel)."""
        return values - ((self.columns @ values[..., None]).swapaxes(1, 2) @ self._imitator)[:, 0]

    def held(self, values: Array) -> Array:
        """That of its second part, from (frame, unknown)."""
        return ((np.sqrt(self.curvature) * values).astype(self.columns.dtype)[:, None] @ self._imitator)[:, 0]


@dataclass(frozen=True)
class Weighted:
    """A term set against the data. Each array is (frame, pixel), and zero at bad pixels."""

    residual: Array
    weight: Array
    variance: Array
    """The data's variance, which is below 1 / weight where the floor holds."""
    objective: float
    """Minus the log-likelihood, up to a constant; NaN where the equation is no likelihood's."""
    dispersion: float = 1.0
    outliers: Array | None = None
    """The single values that were left out."""
    ruined: Array | None = None
    """(frame): the frames that were."""
    frame_block: FrameBlock | None = None
    pinned: PinnedSpeckles | None = None

    def damped(self, images: Array) -> Array:
        """(..., frame, pixel), as `weight` must see them. The frames' own unknowns are already taken out."""
        return self.pinned.damped(images, self.weight) if self.pinned else images

    def drawn_back(self, values: Array) -> Array:
        """(frame, pixel): the transpose of taking those unknowns out and of `damped`."""
        values = self.pinned.transposed(values, self.weight) if self.pinned else values
        return self.frame_block.removed(values) if self.frame_block else values

    def weighted(self, image: Array) -> Array:
        """What a derivative is summed against, for (frame, pixel) without the frames' own unknowns."""
        plain = self.weight * image
        if not self.pinned:
            return plain
        whole = self.pinned.transposed(self.weight * self.damped(image), self.weight)
        # What their prior holds back of them is part of `plain`.
        return plain + self.frame_block.removed(whole - plain) if self.frame_block else whole

    @lazy
    def root_weight(self) -> Array:
        """√W."""
        return np.sqrt(self.weight)

    @lazy
    def weighted_residual(self) -> Array:
        """The weighted residual."""
        return self.weighted(self.residual)


def third_moments(term: Term, data: Weighted) -> Array:
    """(frame, pixel): those of W r, from photon noise under a gamma-distributed gain."""
    factor = term.share * data.dispersion * (2 * data.dispersion - 1)
    return factor * data.weight * data.weight**2 * np.maximum(term.partner.mean, 0)


@dataclass(frozen=True)
class Weighting:
    """W = 1 / max(F² μ + read noise², F² floor), where F is the detector's excess noise.

    Adding the read noise's variance to both counts and mean makes them nearly Poisson, negative counts
    included. The floor keeps one stray photon in a dark pixel from carrying the whole fit.
    """

    read_variance: float
    floor: float
    by_truth: bool = False
    """Take μ from `Chunk.truth` and not from the model."""
    dispersion: float = 1.0
    """F²."""
    outliers: Outliers | None = None
    flat: Array | None = None
    """(channel, pixel): by which the frames were divided. The noise is that of the photons before that."""

    def __call__(
        self, term: Term, chunk: Chunk, lenient: bool = False, whole_frames: bool = True
    ) -> Weighted:
        """A chunk with no frames stands for noise-free ones. `lenient` meets high counts half-way."""
        mean, rules, read = term.partner.mean, self.outliers, self.read_variance / self.dispersion
        counts = mean if chunk.frames is None else chunk.frames[:, term.channel]
        level = mean if term.variance is None else term.variance
        if self.by_truth and chunk.truth is not None:
            level = chunk.truth[:, term.channel]
        likelihood, alone = level is mean, level if term.noise is None else term.noise
        if self.flat is not None:
            flat = self.flat[term.channel].astype(mean.dtype)
            counts, mean, level, alone = (flat * values for values in (counts, mean, level, alone))
        weigh = partial(
            compiled.likelihood.weighed,
            mean=mean,
            level=level,
            alone=alone,
            frames=np.ones(len(mean), bool) if term.usable is None else term.usable,
            pixels=~rules.bad[term.channel] if rules and rules.bad.ndim else np.ones(mean.shape[1], bool),
            noise=compiled.likelihood.Noise(
                read, self.floor, self.dispersion, 0.5 * lenient, _ANSCOMBE, VALUE_LIMIT
            ),
        )
        data, single, ruined, capped = weigh(counts), None, np.zeros(len(mean), bool), 0.0
        # These bound the surprise from above, and are all that clean frames cost.
        if rules and (data.surprising.any() or np.any(data.surprise > rules.limits[0] * data.values)):
            floored = np.maximum(level + read, self.floor, dtype=mean.dtype)
            single, ruined, capped = self._screen(
                term, data.residual, floored, data.weight != 0, whole_frames
            )
            data = weigh(np.where(single | ruined[:, None], np.nan, counts))
        if term.variance is not None:
            objective = np.nan
        else:
            objective = data.deviance.sum() / self.dispersion if likelihood else data.squares.sum() / 2
        arrays = data[:3]
        if self.flat is not None:
            arrays = data.residual / flat, data.weight * flat**2, data.variance / flat**2
        if rules and term.ruined is not None:
            single, ruined = np.zeros(mean.shape, bool) if single is None else single, ruined | term.ruined
        return Weighted(
            *arrays, float(objective + capped), self.dispersion, single, ruined, pinned=term.pinned
        )

    def _surprise(self, term: Term, residual: Array, floored: Array, good: Array) -> Array:
        variance = floored + _ANSCOMBE
        sigmas = residual / np.sqrt(self.dispersion * variance)
        # Where the sensor errs, speckle noise adds to the variance, but follows the same law of the mean.
        level = np.minimum(
            variance, np.abs(term.partner.mean) + self.read_variance / self.dispersion + _ANSCOMBE
        )
        skewness = np.sqrt(self.dispersion * variance) / level
        tails = 1 if term.variance is None else _SPECKLE_TAILS
        return np.where(good, tamed(sigmas, skewness) ** 2 / tails, np.nan)

    def departures(self, term: Term, chunk: Chunk) -> tuple[Array, Array]:
        """Each value's surprise, the square of its tamed departure, and its residual; NaN is no value."""
        data = self(term, chunk)
        good = data.weight > 0
        floored = 1 / (self.dispersion * np.where(good, data.weight, 1))
        return self._surprise(term, data.residual, floored, good), np.where(good, data.residual, np.nan)

    def _screen(
        self, term: Term, residual: Array, floored: Array, good: Array, whole_frames: bool
    ) -> tuple[Array, Array, float]:
        """Outlying values, ruined frames, and what they add to an objective that is capped at the limits."""
        rules, ruined = self.outliers, np.zeros(len(residual), bool)
        assert rules is not None
        surprise = self._surprise(term, residual, floored, good)
        single = rules.sharp(surprise, np.where(good, residual, np.nan), term.channel)
        if whole_frames:
            ruined = np.asarray((frame_levels(np.where(single, np.nan, surprise)) > rules.limits).any(axis=1))
            single[ruined] = False
        capped = VALUE_LIMIT * single.sum() + (rules.limits[0] * good[ruined].sum() if ruined.any() else 0)
        return single, ruined, capped / 2
