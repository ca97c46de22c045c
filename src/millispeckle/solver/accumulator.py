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
from millispeckle.solver.residuals import add_residuals
from millispeckle.solver.sums import GROUPS, Sums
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
        sums.values += term.share * np.count_nonzero(data.weight != 0)
        pull = data.pull if term.share == 1 else term.share * data.pull
        if sums.groups.ndim:
            groups = (chunk.rows + self._offset) // self._group
            np.add.at(sums.group_frames, groups, 1)
        if sums.columns.ndim:
            self._add_jacobian(term, data, pull, groups)
        else:
            term.view.pull(pull, groups, self._scores)
        if sums.full:
            add_residuals(sums, term, data, chunk)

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
