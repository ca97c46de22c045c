"""Adding a model's terms to the sums."""

import operator
from collections.abc import Iterable
from functools import reduce

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.recording import Chunk
from millispeckle.solver.gradients import Direction, Gradients
from millispeckle.solver.probes import Probes, Probing
from millispeckle.solver.sums import GROUPS, Sums, first_named
from millispeckle.solver.terms import Model, Term
from millispeckle.solver.weights import Weighted


class Accumulator:
    """Adds terms to `sums`. `shape` is (channel, pixel); `group` is the frames in each group of scores.

    The chunks' rows lie `offset` frames into the whole sequence. With `probing`, a full pass never forms the
    Jacobian.
    """

    def __init__(
        self,
        model: Model,
        shape: tuple[int, int],
        full: bool,
        group: int = 1,
        double: bool = False,
        offset: int = 0,
        probing: Probing | None = None,
        directions: Array | None = None,
        fisher: bool = True,
    ) -> None:
        count = len(model.unknowns)
        self._group, self._offset, self._probing = group, offset, probing
        self._real = np.float64 if double else None
        self._sums = sums = Sums(score=np.zeros(count))
        self.probes = Probes(probing, sums) if probing and full and fisher else None
        self._directions = [] if directions is None else [Direction(vector) for vector in directions]
        if self._directions:
            sums.products = np.zeros((len(self._directions), count))
        if full and fisher:
            sums.fisher, sums.slack = np.zeros((2, count, count))
        if full:
            sums.residual, sums.residual_variance, sums.residual_frames = np.zeros((3, *shape))
            if model.real_optics:
                sums.pull, sums.pull_weight, sums.pull_third, sums.pull_variance, sums.lost = np.zeros(
                    (5, *shape)
                )
            if model.correlated:
                sums.groups, sums.group_frames = np.zeros((GROUPS, count)), np.zeros(GROUPS)
        if full and fisher and not probing:
            sums.columns = np.zeros((count, *shape))
            if model.real_optics:
                sums.pull_columns = np.zeros((count, *shape))
        self._begin()

    def _begin(self) -> None:
        count = len(self._sums.score)
        self._scores = Gradients(GROUPS if self._sums.groups.ndim else 1, count)
        self._products = Gradients(len(self._directions), count)

    @property
    def sums(self) -> Sums:
        """Of all the chunks so far."""
        sums, scores = self._sums, self._scores.total()
        sums.score += scores.sum(axis=0)
        if sums.groups.ndim:
            sums.groups += scores
        if self._directions:
            sums.products += self._products.total()
        if self.probes:
            self.probes.flush()
        self._begin()
        return sums

    def add(self, pairs: Iterable[tuple[Term, Weighted]], chunk: Chunk) -> None:
        """The terms of one chunk."""
        if self.probes:
            self.probes.add(pairs := list(pairs), chunk, chunk.rows + self._offset)
        shares = self._probing.shares(chunk.rows + self._offset) if self._probing else None
        for term, data in pairs:
            self._add(term, data, chunk)
            for row, direction in enumerate(self._directions if shares is None or shares.any() else ()):
                add_product(term, data, direction, row, self._products, shares)

    def _add(self, term: Term, data: Weighted, chunk: Chunk) -> None:
        sums, groups = self._sums, np.zeros(len(chunk), int)
        sums.objective += data.objective
        sums.values += term.share * np.count_nonzero(data.weight)
        pull = term.share * data.pull
        if sums.groups.ndim:
            groups = (chunk.rows + self._offset) // self._group
            np.add.at(sums.group_frames, groups, 1)
        if sums.columns.ndim:
            self._add_jacobian(term, data, pull, groups)
        else:
            term.view.pull(pull, groups, self._scores)
        if sums.full:
            self._add_goodness(term, data)
            self._add_seen(term, data, chunk)
        if sums.pull.ndim:
            self._add_pixels(term, data, pull)
            self._add_outliers(term, data, chunk.numbers)

    def _add_jacobian(self, term: Term, data: Weighted, pull: Array, groups: Array) -> None:
        sums, channel = self._sums, term.channel
        places, jacobian = term.view.jacobian()
        self._scores.add(groups, places, (jacobian.swapaxes(0, 1) @ pull[..., None])[..., 0])
        if data.hidden:
            projected, held = data.hidden.project(jacobian.swapaxes(0, 1))
            # Their prior curves the objective but adds no noise: error bars are about this sequence's means.
            curvature = term.share * np.tensordot(held, held, ((0, 2), (0, 2)))
            sums.fisher[np.ix_(places, places)] += curvature
            sums.slack[np.ix_(places, places)] += curvature
            jacobian = np.ascontiguousarray(projected.swapaxes(0, 1))
        self._add_curvature(term, data, places, data.damped(jacobian))
        for columns, weight in ((sums.columns, data.weight > 0), (sums.pull_columns, data.weight)):
            if columns.ndim:
                weight = weight.astype(self._real or jacobian.dtype)
                columns[places, channel] += term.share * compiled.gram.over_frames(jacobian, weight)

    def _add_pixels(self, term: Term, data: Weighted, pull: Array) -> None:
        sums, channel, weight = self._sums, term.channel, term.share * data.weight
        sums.pull[channel] += pull.sum(axis=0)
        sums.pull_weight[channel] += weight.sum(axis=0)
        sums.pull_variance[channel] += np.sum(weight * data.weight * data.variance, axis=0)
        sums.pull_third[channel] += np.sum(weight * data.weight, axis=0) * data.dispersion

    def _add_outliers(self, term: Term, data: Weighted, numbers: Array) -> None:
        if data.outliers is None or data.ruined is None:
            return
        sums = self._sums
        sums.lost[term.channel] += term.share * data.outliers.sum(axis=0)
        sums.ruined += term.share * data.ruined.sum()
        frames, pixels = np.nonzero(np.column_stack([data.ruined, data.outliers]))
        if len(frames):
            named = np.column_stack([numbers[frames], np.full(len(frames), term.channel), pixels - 1])
            sums.named = first_named(sums.named, named)

    def _add_curvature(self, term: Term, data: Weighted, places: Array, jacobian: Array) -> None:
        block, weight = np.ix_(places, places), term.share * data.weight.ravel()
        flat = jacobian.reshape(len(places), weight.size)
        if term.partner is term.view:
            self._sums.fisher[block] += compiled.gram.gram(flat, weight, self._real)
        else:
            cross = compiled.gram.cross(flat, weight, term.partner.jacobian()[1].reshape(flat.shape))
            self._sums.fisher[block] += (cross + cross.T) / 2
        spare = 1 - (data.weight * data.variance).ravel()
        if term.noise is None:
            floored = np.flatnonzero((spare > 1e-5) & (weight > 0))
            flat, weight, spare = (one.take(floored, axis=-1) for one in (flat, weight, spare))
        if len(weight):
            self._sums.slack[block] += compiled.gram.gram(flat, weight * spare.clip(0), self._real)

    def _add_seen(self, term: Term, data: Weighted, chunk: Chunk) -> None:
        sums, good, images = self._sums, data.weight > 0, term.view.source_images()
        if not sums.seen.ndim:
            sums.seen = np.zeros((2 + len(images), *sums.residual.shape))
        frames = term.view.mean if chunk.frames is None else chunk.frames[:, term.channel]
        if not good.all():
            frames, images = np.where(good, frames, 0), images * good
        totals = [good.sum(axis=0), frames.sum(axis=0, dtype=float), *images.sum(axis=1)]
        sums.seen[:, term.channel] += term.share * np.array(totals)

    def _add_goodness(self, term: Term, data: Weighted) -> None:
        sums, share, channel = self._sums, term.share, term.channel
        good, expected = data.weight > 0, data.weight * data.variance
        sums.chi2 += share * np.sum(data.weight * data.residual.astype(float) ** 2)
        if data.beats:
            sums.damped += share * np.sum(
                (data.weight * data.residual - data.pull) * data.residual, dtype=float
            )
        sums.chi2_mean += share * np.sum(expected, dtype=float)
        sums.chi2_variance += share * np.sum(expected * (2 * expected + data.weight), dtype=float)
        sums.residual[channel] += share * data.residual.sum(axis=0, dtype=float)
        sums.residual_variance[channel] += share * np.sum(good / np.where(good, data.weight, 1), axis=0)
        sums.residual_frames[channel] += share * good.sum(axis=0)
        if hidden := data.hidden:
            sums.chi2_mean -= share * hidden.spent
            seen = good.any(axis=1)
            squares = (hidden.values**2 - np.einsum("tkk->tk", hidden.covariance))[seen].sum(axis=0)
            sums.own_squares = sums.own_squares + share * np.r_[squares, seen.sum()]


def add_product(
    term: Term, data: Weighted, direction: Direction, row: int, into: Gradients, shares: Array | None = None
) -> None:
    """Add a term's Fisher matrix times a direction to that row."""
    rows, views = np.full(len(data.weight), row), list(dict.fromkeys((term.view, term.partner)))
    for view, other in zip(views, reversed(views), strict=True):
        change = other.along(direction)
        if data.hidden:
            change = data.hidden.project(change[:, None])[0][:, 0]
        values = (term.share / len(views) * data.weighted(change)).astype(view.mean.dtype)
        if shares is not None:
            values *= shares.astype(values.dtype)
        view.pull(values, rows, into)


def total(parts: Iterable[Accumulator], held: bool = True) -> Sums:
    """Their sums together; with no score, unless the model `held` up."""
    with np.errstate(all="ignore"):
        sums = reduce(operator.add, (part.sums for part in parts))
    if not held:
        sums.score[:] = np.nan
    return sums


class Products:
    """Only the Fisher matrix times (direction, unknown)."""

    def __init__(self, directions: Array) -> None:
        self._directions, self.rows = list(map(Direction, directions)), Gradients(*directions.shape)

    def add(self, pairs: Iterable[tuple[Term, Weighted]], chunk: Chunk) -> None:
        for term, data in pairs:
            for row, direction in enumerate(self._directions):
                add_product(term, data, direction, row, self.rows)
