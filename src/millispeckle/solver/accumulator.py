"""Adding a model's terms to the sums."""

import operator
from collections.abc import Iterable
from functools import reduce

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.recording import Chunk
from millispeckle.solver.directions import Products
from millispeckle.solver.gradients import Gradients
from millispeckle.solver.probes import Probes, Probing
from millispeckle.solver.residuals import add_residuals, add_runs
from millispeckle.solver.sums import GROUPS, RUNS, Sums, group_size, run_size
from millispeckle.solver.terms import Model, Term
from millispeckle.solver.weights import Weighted


class Accumulator:
    """Adds terms to `sums`. `shape` is (channel, pixel); the whole sequence has that many `frames`.

    The chunks' rows lie `offset` frames into the whole sequence. With `probing`, a full pass never forms the
    Jacobian.
    """

    def __init__(
        self,
        model: Model,
        shape: tuple[int, int],
        full: bool,
        frames: int = 1,
        double: bool = False,
        offset: int = 0,
        probing: Probing | None = None,
        directions: Array | None = None,
        fisher: bool = True,
    ) -> None:
        count = len(model.unknowns)
        self._group, self._run, self._offset = group_size(frames), run_size(frames), offset
        self._real = np.float64 if double else None
        self._sums = sums = Sums(score=np.zeros(count))
        self.probes = Probes(probing, sums) if probing and full and fisher else None
        self._products: Products | None = None
        if directions is not None and len(directions):
            self._products, sums.products = Products(directions), np.zeros(directions.shape)
            sums.product_excess = np.zeros((len(directions),) * 2)
        if full and fisher:
            sums.fisher, sums.excess_information = np.zeros((2, count, count))
        if full:
            sums.residual, sums.residual_variance, sums.residual_frames = np.zeros((3, *shape))
            if model.real_optics:
                (
                    sums.weighted_residual,
                    sums.weight,
                    sums.weighted_third,
                    sums.weighted_variance,
                    sums.lost,
                ) = np.zeros((5, *shape))
                sums.run_frames, sums.run_score = np.zeros((RUNS, 3)), np.zeros((RUNS, count))
            if model.correlated:
                sums.groups, sums.group_frames = np.zeros((GROUPS, count)), np.zeros(GROUPS)
        if full and fisher and not probing:
            sums.columns = np.zeros((count, *shape))
            if model.real_optics:
                sums.weighted_columns = np.zeros((count, *shape))
        self._begin()

    def _begin(self) -> None:
        self._scores = Gradients(
            GROUPS if self._sums.groups.ndim else self._sums.run_frames.size // 3 or 1, len(self._sums.score)
        )

    @property
    def sums(self) -> Sums:
        """Of all the chunks so far."""
        sums, scores = self._sums, self._scores.total()
        sums.score += scores.sum(axis=0)
        if sums.groups.ndim:
            sums.groups += scores
            scores = np.add.reduceat(scores, np.arange(0, GROUPS, self._run // self._group))[:RUNS]
        if sums.run_score.ndim:
            sums.run_score[: len(scores)] += scores
        if self._products:
            sums.products += self._products.take()
        if self.probes:
            self.probes.flush()
        self._begin()
        return sums

    def add(self, pairs: Iterable[tuple[Term, Weighted]], chunk: Chunk) -> None:
        """The terms of one chunk."""
        if self.probes:
            self.probes.add(pairs := list(pairs), chunk)
        if self._sums.run_frames.ndim:
            moments = chunk.numbers[:, None].astype(float) ** np.arange(3)
            np.add.at(self._sums.run_frames, (chunk.rows + self._offset) // self._run, moments)
        for term, data in pairs:
            self._add(term, data, chunk)
            if self._products:
                self._add_products(term, data, self._products)

    def _add(self, term: Term, data: Weighted, chunk: Chunk) -> None:
        sums, groups = self._sums, np.zeros(len(chunk), int)
        sums.objective += data.objective
        sums.values += term.share * np.count_nonzero(data.weight != 0)
        weighted_residual = data.weighted_residual if term.share == 1 else term.share * data.weighted_residual
        if sums.run_frames.ndim:
            add_runs(sums, term, data, groups := (chunk.rows + self._offset) // self._run)
        if sums.groups.ndim:
            groups = (chunk.rows + self._offset) // self._group
            np.add.at(sums.group_frames, groups, 1)
        if sums.columns.ndim:
            self._add_jacobian(term, data, weighted_residual, groups)
        else:
            term.view.adjoint(weighted_residual, groups, self._scores)
        if sums.full:
            add_residuals(sums, term, data, chunk)

    def _add_jacobian(self, term: Term, data: Weighted, weighted_residual: Array, groups: Array) -> None:
        sums, channel = self._sums, term.channel
        places, jacobian = term.view.jacobian()
        self._scores.add(groups, places, (jacobian.swapaxes(0, 1) @ weighted_residual[..., None])[..., 0])
        jacobian, held = _without_frame_block(term, data, jacobian)
        block, weight = np.ix_(places, places), term.share * data.weight.ravel()
        flat = data.damped(jacobian).reshape(len(places), weight.size)
        if term.partner is term.view:
            sums.fisher[block] += held + compiled.gram.gram(flat, weight, self._real)
        else:
            cross = compiled.gram.cross(flat, weight, term.partner.jacobian()[1].reshape(flat.shape))
            sums.fisher[block] += held + (cross + cross.T) / 2
        sums.excess_information[block] += held + self._excess(term, data, flat)
        for columns, factors in ((sums.columns, data.weight > 0), (sums.weighted_columns, data.weight)):
            if columns.ndim:
                weight = factors.astype(self._real or jacobian.dtype)
                columns[places, channel] += term.share * compiled.gram.over_frames(jacobian, weight)

    def _add_products(self, term: Term, data: Weighted, products: Products) -> None:
        changes, held = _without_frame_block(term, data, np.array(products.add_term(term, data)))
        flat = data.damped(changes).reshape(len(changes), data.weight.size)
        self._sums.product_excess += held + self._excess(term, data, flat)

    def _excess(self, term: Term, data: Weighted, flat: Array) -> Array | float:
        """The excess information of (unknown, value), from weights below their values' inverse variance."""
        weight, spare = term.share * data.weight.ravel(), 1 - (data.weight * data.variance).ravel()
        if term.noise is None:
            floored = np.flatnonzero((spare > 1e-5) & (weight > 0))
            flat, weight, spare = (one.take(floored, axis=-1) for one in (flat, weight, spare))
        return compiled.gram.gram(flat, weight * spare.clip(0), self._real) if len(weight) else 0.0


def _without_frame_block(term: Term, data: Weighted, jacobian: Array) -> tuple[Array, Array | float]:
    """(unknown, frame, pixel) less what each frame's own unknowns imitate, and their prior's curvature.

    That curves the objective but adds no noise: error bars are about this sequence's means.
    """
    if not data.frame_block:
        return jacobian, 0.0
    projected, held = data.frame_block.project(jacobian.swapaxes(0, 1))
    curvature = term.share * np.tensordot(held, held, ((0, 2), (0, 2)))
    return np.ascontiguousarray(projected.swapaxes(0, 1)), curvature


def total(parts: Iterable[Accumulator], held: bool = True) -> Sums:
    """Their sums together; with no score, unless the model `held` up."""
    with np.errstate(all="ignore"):
        sums = reduce(operator.add, (part.sums for part in parts))
    if not held:
        sums.score[:] = np.nan
    return sums
