"""Sums over frames: all that a fit ever needs of them. Sums of separate blocks of time add up."""

from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING

import numpy as np

from millispeckle.arrays import Array
from millispeckle.solver.outliers import Outliers
from millispeckle.solver.stored import Stored

if TYPE_CHECKING:
    from millispeckle.solver.draws import Draws

GROUPS = 1024
"""Runs of frames whose scores are kept apart, for the sandwich formula."""

RUNS = 64
"""Longer runs, whose weighted residual images are kept apart, for maps."""

_NAMED = 1000
_FEWEST_LOST = 4
_CARRIED = (
    *("objective", "chi2", "chi2_mean", "score", "groups", "run_score"),
    *("residual", "weighted_residual", "run_weighted_residual"),
)


def group_size(frames: int) -> int:
    """Frames in each group: a power of two, so that groups can be merged as a sequence grows."""
    return 1 << ((max(frames, 1) - 1) // GROUPS).bit_length()


def run_size(frames: int) -> int:
    """Frames in each of `RUNS`."""
    return group_size(frames * (GROUPS // RUNS))


def first_named(*lists: Array) -> Array:
    """`Sums.named` for several together: the earliest frames, and the earliest values of each pixel."""
    if not any(part.ndim and len(part) for part in lists):
        return _zero()
    named = np.unique(np.concatenate([part for part in lists if part.ndim]).astype(int), axis=0)
    values = named[named[:, 2] >= 0]
    firsts = values[np.sort(np.unique(values[:, 1:], axis=0, return_index=True)[1])]
    return np.concatenate([named[named[:, 2] < 0][:_NAMED], firsts[:_NAMED]])


def _zero() -> Array:
    return np.zeros(())


def _carried(step: Array, columns: Array) -> Array:
    return np.tensordot(step, columns, 1) if columns.ndim else columns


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
    excess_information: Array = field(default_factory=_zero)
    """By how much the score's covariance falls short of `fisher`, because of the floor."""
    chi2: Array = field(default_factory=_zero)
    """Σ W r², with its expected value and its variance."""
    chi2_mean: Array = field(default_factory=_zero)
    chi2_variance: Array = field(default_factory=_zero)
    damped: Array = field(default_factory=_zero)
    """What the damping of beats takes from `chi2`. The score is the slope of the rest."""
    residual: Array = field(default_factory=_zero)
    """(channel, pixel): Σ r, with Σ 1/W and the number of good frames."""
    residual_variance: Array = field(default_factory=_zero)
    residual_frames: Array = field(default_factory=_zero)
    seen: Array = field(default_factory=_zero)
    """(2 + source, channel, pixel): the number of good frames, their sum, and that of each source's image."""
    columns: Array = field(default_factory=_zero)
    """(unknown, channel, pixel): Σ J."""
    groups: Array = field(default_factory=_zero)
    """(group, unknown): the score of each run of frames, where residuals are correlated."""
    group_frames: Array = field(default_factory=_zero)
    run_frames: Array = field(default_factory=_zero)
    """(run, 3): how many frames it has, and the sum of their numbers and of those squared."""
    run_score: Array = field(default_factory=_zero)
    """(run, unknown)."""
    run_weighted_residual: Array = field(default_factory=_zero)
    """(run, channel, term, pixel): Σ W r, times each regressor of the pixels' own terms, or times 1."""
    run_weight: Array = field(default_factory=_zero)
    """(run, channel, pixel): Σ W."""
    weighted_residual: Array = field(default_factory=_zero)
    """(channel, pixel): Σ W r, with Σ W and its third cumulant, where the model has real optics."""
    weight: Array = field(default_factory=_zero)
    weighted_third: Array = field(default_factory=_zero)
    weighted_variance: Array = field(default_factory=_zero)
    """What the variance of `weighted_residual` would be if no two values shared their noise."""
    weighted_columns: Array = field(default_factory=_zero)
    """(unknown, channel, pixel): Σ W J."""
    own_squares: Array = field(default_factory=_zero)
    """For each of a frame's own unknowns, the sum of its squares less their noise; then their count."""
    lost: Array = field(default_factory=_zero)
    """(channel, pixel): how many single values were left out as outliers."""
    ruined: Array = field(default_factory=_zero)
    """How many frames were, counting each channel's."""
    probes: Array = field(default_factory=_zero)
    """How many `fisher` and `excess_information` come from, in which case there are no columns."""
    products: Array = field(default_factory=_zero)
    """(direction, unknown): the exact Fisher matrix times each direction that was asked for."""
    product_excess: Array = field(default_factory=_zero)
    """(direction, direction): the exact `excess_information` between them."""
    named: Array = field(default_factory=_zero)
    """(outlier, 3): frame number, channel and pixel of the first few of each; -1 is a whole frame."""
    draws: "Draws | None" = None
    """The probes, where they were kept. No job stores them."""

    @property
    def full(self) -> bool:
        """Whether these come from a full pass."""
        return self.residual.ndim == 2

    @property
    def finite(self) -> bool:
        """Whether the model held up."""
        return bool(np.isfinite(self.fisher).all() and np.isfinite(self.score).all())

    def bad_pixels(self, rules: Outliers) -> Array:
        """(channel, pixel): those of the rules, and any more that a full pass shows."""
        if not self.weighted_residual.ndim:
            return rules.bad
        lost = np.where(
            self.lost < _FEWEST_LOST, 0, self.lost / np.maximum(self.lost + self.residual_frames, 1)
        )
        return rules.bad_pixels(self.weighted_residual, self.weight, self.weighted_third, lost)

    def __add__(self, other: "Sums") -> "Sums":
        added = {f.name: getattr(self, f.name) + getattr(other, f.name) for f in fields(self)[:-2]}
        named = first_named(self.named, other.named)
        return Sums(**{name: np.asarray(total) for name, total in added.items()}, named=named, draws=None)

    def __radd__(self, zero: int) -> "Sums":
        return self

    def with_curvature(self, other: "Sums") -> "Sums":
        """With the Fisher matrix of another pass, scaled to these values, and all that goes with it."""
        scale = self.values / other.values if other.values else 1
        matrices = {name: scale * getattr(other, name) for name in ("fisher", "excess_information")}
        return replace(self, **matrices, probes=other.probes, draws=other.draws)

    def carried(self, step: Array, before: "Sums", after: "Sums") -> "Sums":
        """The sums of a full pass, carried a step by how those of a sample of its frames change over it."""
        scale = self.values / before.values
        out = replace(self)
        for name in _CARRIED:
            setattr(out, name, getattr(self, name) + scale * (getattr(after, name) - getattr(before, name)))
        # The sample's misfit has the slope of its own noise, and not that of all frames.
        gain = step @ (self.score + out.score - scale * (before.score + after.score)) / 2
        return replace(out, objective=out.objective - gain, chi2=out.chi2 - 2 * gain)

    def moved(self, step: Array) -> "Sums":
        """The sums of a full pass, carried a small step by the linearised model."""
        change = self.fisher @ step
        gain = step @ self.score - 0.5 * step @ change
        groups = self.groups
        if groups.ndim:
            groups = groups - np.outer(self.group_frames / self.group_frames.sum(), change)
        runs = {}
        if self.run_frames.ndim and self.weighted_columns.ndim:
            shares, weighted_residual = (
                self.run_frames[:, 0] / self.residual_frames.max(),
                _carried(step, self.weighted_columns),
            )
            runs["run_score"] = self.run_score - np.outer(shares, change)
            runs["run_weighted_residual"] = self.run_weighted_residual - np.multiply.outer(
                shares, weighted_residual[:, None]
            )
        return replace(
            self,
            **runs,
            objective=self.objective - gain,
            score=self.score - change,
            chi2=self.chi2 - 2 * gain,
            residual=self.residual - _carried(step, self.columns),
            groups=groups,
            draws=None,
            weighted_residual=self.weighted_residual - _carried(step, self.weighted_columns),
        )
