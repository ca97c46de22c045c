"""Sums over frames: all that a fit ever needs of them. Sums of separate blocks of time add up."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.recording import Chunk
from millispeckle.solver.stored import Stored
from millispeckle.solver.terms import Model, Term
from millispeckle.solver.weights import Weighted, Weighting

GROUPS = 1024
"""Runs of frames whose scores are kept apart, for the sandwich formula."""


def group_size(frames: int) -> int:
    """Frames in each group: a power of two, so that groups can be merged as a sequence grows."""
    return 1 << ((max(frames, 1) - 1) // GROUPS).bit_length()


def _zero() -> Array:
    return np.zeros(())


@dataclass
class Sums(Stored):
    """From `fisher` on, they are filled only by a full pass. One that is not filled is a plain zero."""

    objective: Array = field(default_factory=_zero)
    score: Array = field(default_factory=_zero)
    """Jᵀ W r."""
    values: Array = field(default_factory=_zero)
    """How many good pixel values went in."""
    fisher: Array = field(default_factory=_zero)
    """Jᵀ W J."""
    slack: Array = field(default_factory=_zero)
    """By how much the score's covariance falls short of `fisher`, because of the floor."""
    chi2: Array = field(default_factory=_zero)
    """Σ W r², with its expected value and its variance."""
    chi2_mean: Array = field(default_factory=_zero)
    chi2_variance: Array = field(default_factory=_zero)
    residual: Array = field(default_factory=_zero)
    """(channel, pixel): Σ r, with Σ 1/W and the number of good frames."""
    residual_variance: Array = field(default_factory=_zero)
    residual_frames: Array = field(default_factory=_zero)
    columns: Array = field(default_factory=_zero)
    """(unknown, channel, pixel): Σ J."""
    groups: Array = field(default_factory=_zero)
    """(group, unknown): the score of each run of frames, where residuals are correlated."""
    group_frames: Array = field(default_factory=_zero)

    @property
    def full(self) -> bool:
        """Whether these come from a full pass."""
        return self.fisher.ndim == 2

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(np.asarray(getattr(self, f.name) + getattr(other, f.name)) for f in fields(self)))

    def __radd__(self, zero: int) -> "Sums":
        return self

    def moved(self, step: Array) -> "Sums":
        """The sums of a full pass, carried a small step by the linearised model."""
        change = self.fisher @ step
        gain = step @ self.score - 0.5 * step @ change
        groups = self.groups
        if groups.ndim:
            groups = groups - np.outer(self.group_frames / self.group_frames.sum(), change)
        return replace(
            self,
            objective=self.objective - gain,
            score=self.score - change,
            chi2=self.chi2 - 2 * gain,
            residual=self.residual - np.tensordot(step, self.columns, 1),
            groups=groups,
        )


class Accumulator:
    """Adds terms to `sums`. `shape` is (channel, pixel); `group` is the frames in each group of scores."""

    def __init__(
        self, model: Model, shape: tuple[int, int], full: bool, group: int = 1, double: bool = False
    ) -> None:
        count = len(model.unknowns)
        self._group, self._double = group, double
        self.sums = sums = Sums(score=np.zeros(count))
        if full:
            sums.fisher, sums.slack = np.zeros((2, count, count))
            sums.residual, sums.residual_variance, sums.residual_frames = np.zeros((3, *shape))
            sums.columns = np.zeros((count, *shape))
            if model.correlated:
                sums.groups, sums.group_frames = np.zeros((GROUPS, count)), np.zeros(GROUPS)

    def add(self, term: Term, data: Weighted, rows: Array) -> None:
        """`rows` are the frames' places in the whole sequence."""
        sums = self.sums
        sums.objective += data.objective
        sums.values += term.share * np.count_nonzero(data.weight)
        pull = term.share * data.weight * data.residual
        if not sums.full:
            sums.score += term.view.pullback(pull)
            return
        places, jacobian = term.view.jacobian()
        if self._double:
            jacobian, pull = jacobian.astype(float), pull.astype(float)
        scores = (jacobian.swapaxes(0, 1) @ pull[..., None])[..., 0].astype(float)
        sums.score[places] += scores.sum(axis=0)
        if sums.groups.ndim:
            np.add.at(sums.groups, np.ix_(rows // self._group, places), scores)
            np.add.at(sums.group_frames, rows // self._group, 1)
        self._add_curvature(term, data, places, jacobian)
        self._add_goodness(term, data, places, jacobian)

    def _add_curvature(self, term: Term, data: Weighted, places: Array, jacobian: Array) -> None:
        block, weight = np.ix_(places, places), term.share * data.weight.ravel().astype(jacobian.dtype)
        flat = jacobian.reshape(len(places), weight.size)
        if term.partner is term.view:
            scaled = flat * np.sqrt(weight)
            self.sums.fisher[block] += scaled @ scaled.T
        else:
            cross = (flat * weight) @ term.partner.jacobian()[1].reshape(flat.shape).T
            self.sums.fisher[block] += (cross + cross.T) / 2
        spare = 1 - (data.weight * data.variance).ravel()
        floored = np.flatnonzero((spare > 1e-5) & (weight > 0))
        scaled = flat[:, floored] * np.sqrt(weight[floored] * spare[floored])
        self.sums.slack[block] += scaled @ scaled.T

    def _add_goodness(self, term: Term, data: Weighted, places: Array, jacobian: Array) -> None:
        sums, share, channel = self.sums, term.share, term.channel
        good, expected = data.weight > 0, data.weight * data.variance
        sums.chi2 += share * np.sum(data.weight * data.residual.astype(float) ** 2)
        sums.chi2_mean += share * np.sum(expected, dtype=float)
        sums.chi2_variance += share * np.sum(expected * (2 * expected + data.weight), dtype=float)
        sums.residual[channel] += share * data.residual.sum(axis=0, dtype=float)
        sums.residual_variance[channel] += share * np.sum(good / np.where(good, data.weight, 1), axis=0)
        sums.residual_frames[channel] += share * good.sum(axis=0)
        sums.columns[places, channel] += share * (jacobian if good.all() else jacobian * good).sum(axis=1)


def accumulate(
    into: Accumulator,
    model: Model,
    theta: Array,
    weighting: Weighting,
    chunks: Iterable[Chunk],
    offset: int = 0,
) -> Sums:
    """One pass over the chunks, whose rows lie `offset` frames into the whole sequence."""
    terms = model.at(theta)
    for chunk in chunks:
        for term in terms(chunk):
            into.add(term, weighting(term, chunk), chunk.rows + offset)
    return into.sums
