"""The Fisher matrix from random probes, for fits whose Jacobian would cost a transform for every mode.

The score of residuals that are pure noise has the Fisher matrix for its covariance, and costs one transform
backwards however many unknowns there are. So n such scores give the matrix, each variance to √(2/n).
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy.linalg

from millispeckle.arrays import Array
from millispeckle.recording import Chunk
from millispeckle.seeds import generator, hashed
from millispeckle.solver.draws import Draws
from millispeckle.solver.gradients import Gradients
from millispeckle.solver.matrices import inverse
from millispeckle.solver.sums import Sums
from millispeckle.solver.terms import Term
from millispeckle.solver.weights import Weighted

_BANK = 2**20
WAITING = 512  # probes whose outer products are added at once


@cache
def _signs(length: int) -> Array:
    bank = generator("probes").integers(0, 2, _BANK + length).astype(np.float32) * 2 - 1
    return np.lib.stride_tricks.sliding_window_view(bank, length)


@dataclass(frozen=True)
class Probing:
    """How many probes `each` frame gets, and how many of those count for the excess information."""

    each: int
    with_excess: int = 0
    draws: Draws | None = None
    """What keeps them."""

    @classmethod
    def of(cls, count: float, frames: int) -> "Probing":
        """At least about `count` in all, with no excess."""
        return cls(max(1, round(count / frames + 0.4)))


class Probes:
    """Adds probes to the Fisher matrix and its excess. All of a frame's channels share each of its probes."""

    def __init__(self, probing: Probing, sums: Sums) -> None:
        self._probing, self._sums = probing, sums
        self._scores: list[Gradients] = []
        self._waiting: list[tuple[int, int]] = []
        """The draw and the frame's row, for each row of `_scores`."""

    def add(self, pairs: list[tuple[Term, Weighted]], chunk: Chunk) -> None:
        """All the terms of a chunk."""
        if draws := self._probing.draws:
            for term, data in pairs:
                draws.add_frames(term, data, chunk.rows)
        for draw in range(self._probing.each):
            if len(self._waiting) + len(chunk) > WAITING:
                self.flush()
            self._scores = self._scores or [Gradients(WAITING, len(self._sums.score)) for _ in range(4)]
            places = len(self._waiting) + np.arange(len(chunk))
            self._waiting += [(draw, row) for row in chunk.rows.tolist()]
            self._sums.probes = self._sums.probes + len(chunk)
            for number, (term, data) in enumerate(pairs):
                keys = hashed(hashed(chunk.numbers.astype(np.uint64)) + np.uint64(draw << 16 | number))
                values = self._probe(term, data, keys, places, draw < self._probing.with_excess)
                if draws:
                    draws.values[draw, draws.places(chunk.rows), term.channel] += values

    def _probe(self, term: Term, data: Weighted, keys: Array, places: Array, excess: bool) -> Array:
        own, partners, noise, priors = self._scores
        pixels, frame_block = data.weight.shape[1], data.frame_block
        signs = _signs(pixels + (frame_block.columns.shape[1] if frame_block else 0))[keys % np.uint64(_BANK)]
        if term.share != 1:
            signs *= term.share**0.5
        plain = (data.root_weight * signs[:, :pixels]).astype(term.view.mean.dtype, copy=False)
        # The floor makes a weight too small for its value's noise, and a frame's prior adds no noise at all.
        if excess:
            noisy = plain * np.sqrt(np.minimum(data.weight * data.variance, 1), dtype=plain.dtype)
            term.view.adjoint(data.drawn_back(noisy), places, noise)
        if frame_block:
            # Their prior has probes of its own: where it holds an unknown, it would drown all else.
            term.view.adjoint(frame_block.held(signs[:, pixels:]), places, priors)
        values = data.drawn_back(plain)
        term.view.adjoint(values, places, own)
        if term.partner is not term.view:
            term.partner.adjoint(values, places, partners)
        return values

    def flush(self) -> None:
        """Bring the sums up to date."""
        if not self._scores:
            return
        own, partners, noise, priors = (scores.total()[: len(self._waiting)] for scores in self._scores)
        probing, square = self._probing, own.T @ own
        mean = ((cross := own.T @ partners) + cross.T) / 2 if partners.any() else square
        if priors.any():
            mean, square = (matrix + priors.T @ priors for matrix in (mean, square))
        self._sums.fisher += mean / probing.each
        if probing.with_excess:
            noise = noise[noise.any(axis=1)]
            self._sums.excess_information += square / probing.each - noise.T @ noise / probing.with_excess
        if draws := probing.draws:
            draw, rows = np.transpose(self._waiting)
            draws.scores[draw, draws.rows.searchsorted(rows)] = own
        self._scores, self._waiting = [], []


def inflation(sums: Sums, precision: Array) -> float:
    """The factor that `mended` applies. As with a sample covariance, each degree of freedom costs a probe."""
    freedom = len(precision) - np.sum(inverse(sums.fisher + precision) * precision)
    return float(sums.probes / max(sums.probes - freedom - 1, 1))


def mended(sums: Sums, precision: Array) -> Sums:
    """Sums from probes, with a Fisher matrix whose inverse is unbiased. Others stay as they are."""
    if not (sums.probes and sums.finite):
        return sums
    factor = inflation(sums, precision)
    return replace(
        sums,
        fisher=factor * sums.fisher,
        excess_information=factor * sums.excess_information,
        probes=np.zeros(()),
    )


def matched(sums: Sums, precision: Array, directions: Array) -> Sums:
    """With a Fisher matrix that gives `sums.products` along the directions: the BFGS update, as T A Tᵀ.

    The excess is made exact between them too. The variance of an unknown whose column of the covariance lies
    near them is then right to second order.
    """
    total, products = sums.fisher + precision, sums.products + directions @ precision
    guessed = directions @ total
    try:
        before, after = (np.linalg.cholesky(directions @ one.T) for one in (guessed, products))
    except np.linalg.LinAlgError:
        return sums
    change = (np.linalg.solve(after, products) - np.linalg.solve(before, guessed)).T
    unit = np.linalg.solve(before, directions)

    def turned(matrix: Array) -> Array:
        half = matrix + change @ (unit @ matrix)
        return half + (half @ unit.T) @ change.T

    excess = turned(sums.excess_information)
    if sums.product_excess.ndim:
        duals = scipy.linalg.cho_solve((after, True), products)
        excess += duals.T @ (sums.product_excess - directions @ excess @ directions.T) @ duals
    return replace(sums, fisher=turned(total) - precision, excess_information=excess)
