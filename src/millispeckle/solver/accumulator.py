"""Adding a model's terms to the sums."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.recording import Chunk
from millispeckle.solver.sums import GROUPS, Sums, first_named
from millispeckle.solver.terms import Model, Term
from millispeckle.solver.weights import Weighted


class Accumulator:
    """Adds terms to `sums`. `shape` is (channel, pixel); `group` is the frames in each group of scores.

    The chunks' rows lie `offset` frames into the whole sequence.
    """

    def __init__(
        self,
        model: Model,
        shape: tuple[int, int],
        full: bool,
        group: int = 1,
        double: bool = False,
        offset: int = 0,
    ) -> None:
        count = len(model.unknowns)
        self._group, self._double, self._offset = group, double, offset
        self.sums = sums = Sums(score=np.zeros(count))
        if full:
            sums.fisher, sums.slack = np.zeros((2, count, count))
            sums.residual, sums.residual_variance, sums.residual_frames = np.zeros((3, *shape))
            sums.columns = np.zeros((count, *shape))
            if model.real_optics:
                sums.pull, sums.pull_weight, sums.pull_third, sums.lost = np.zeros((4, *shape))
                sums.pull_columns = np.zeros((count, *shape))
            if model.correlated:
                sums.groups, sums.group_frames = np.zeros((GROUPS, count)), np.zeros(GROUPS)

    def add(self, term: Term, data: Weighted, chunk: Chunk) -> None:
        """One term of one chunk."""
        sums, rows = self.sums, chunk.rows + self._offset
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
        if data.hidden:
            jacobian = self._add_hidden(term, data, places, jacobian)
        self._add_curvature(term, data, places, jacobian)
        self._add_goodness(term, data, places, jacobian)
        if sums.pull.ndim:
            self._add_pixels(term, data, places, jacobian)
            self._add_outliers(term, data, chunk.numbers)

    def _add_hidden(self, term: Term, data: Weighted, places: Array, jacobian: Array) -> Array:
        """Returns the derivatives less what each frame's own unknowns imitate."""
        sums, hidden = self.sums, data.hidden
        assert hidden is not None
        projected, held = hidden.project(jacobian.swapaxes(0, 1))
        # Their prior curves the objective but adds no noise, so error bars are about this sequence's means.
        curvature = term.share * np.tensordot(held, held, ((0, 2), (0, 2)))
        sums.fisher[np.ix_(places, places)] += curvature
        sums.slack[np.ix_(places, places)] += curvature
        sums.chi2_mean -= term.share * hidden.spent
        seen = data.weight.any(axis=1)
        squares = (hidden.values**2 - np.einsum("tkk->tk", hidden.covariance))[seen].sum(axis=0)
        sums.own_squares = sums.own_squares + term.share * np.r_[squares, seen.sum()]
        return np.ascontiguousarray(projected.swapaxes(0, 1))

    def _add_pixels(self, term: Term, data: Weighted, places: Array, jacobian: Array) -> None:
        sums, channel, weight = self.sums, term.channel, term.share * data.weight
        sums.pull[channel] += np.sum(weight * data.residual, axis=0)
        sums.pull_weight[channel] += weight.sum(axis=0)
        sums.pull_third[channel] += np.sum(weight * data.weight, axis=0) * data.dispersion
        sums.pull_columns[places, channel] += np.einsum("ktp,tp->kp", jacobian, weight.astype(jacobian.dtype))

    def _add_outliers(self, term: Term, data: Weighted, numbers: Array) -> None:
        if data.outliers is None or data.ruined is None:
            return
        sums = self.sums
        sums.lost[term.channel] += term.share * data.outliers.sum(axis=0)
        sums.ruined += term.share * data.ruined.sum()
        frames, pixels = np.nonzero(np.column_stack([data.ruined, data.outliers]))
        if len(frames):
            named = np.column_stack([numbers[frames], np.full(len(frames), term.channel), pixels - 1])
            sums.named = first_named(sums.named, named)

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
        floored = np.flatnonzero((spare > 1e-5) & (weight > 0)) if term.noise is None else slice(None)
        scaled = flat[:, floored] * np.sqrt(weight[floored] * spare[floored].clip(0))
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
