"""The Fisher matrix from random probes, for fits whose Jacobian would cost a transform for every mode.

The score of residuals that are pure noise has the Fisher matrix for its covariance, and costs one transform
backwards however many unknowns there are. So n such scores give the matrix, each variance to √(2/n).
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Literal

import numpy as np
import scipy.linalg

from millispeckle.arrays import Array
from millispeckle.recording import Chunk
from millispeckle.seeds import generator, hashed
from millispeckle.solver.gradients import Gradients
from millispeckle.solver.matrices import inverse
from millispeckle.solver.sums import Sums
from millispeckle.solver.terms import Term
from millispeckle.solver.weights import Weighted

_BANK = 2**20
_RUN = 16  # frames that are probed or passed over together
_SOME_FRAMES, _SOME_EACH = 3000, 3  # probes share frames up to this many each, before more frames are probed
_SOME_MOST = 4000  # probes, which give the excess to about 2%
WAITING = 512  # probes whose outer products are added at once


@cache
def _signs(length: int) -> Array:
    bank = generator("probes").integers(0, 2, _BANK + length).astype(np.float32) * 2 - 1
    return np.lib.stride_tricks.sliding_window_view(bank, length)


@dataclass(frozen=True)
class Probing:
    """About `count` probes, spread over a sequence of `frames`."""

    count: int
    frames: int
    detail: Literal["none", "some", "all"] = "all"
    """How many count for the excess information. To bound the sandwich formula, `some` will do."""

    @property
    def _runs(self) -> tuple[int, int]:
        total = -(-self.frames // _RUN)
        each = min(-(-self.count // _SOME_FRAMES), _SOME_EACH) if self.detail == "some" else 1
        wanted = self.count // each
        return min(total, -(-wanted // _RUN)), total

    @property
    def probed(self) -> int:
        """How many frames are."""
        chosen, total = self._runs
        return self.frames - _RUN * (total - chosen)

    @property
    def each(self) -> int:
        """Probes of a frame that is probed."""
        return max(1, round(self.count / self.probed + 0.4))

    @property
    def with_excess(self) -> int:
        """How many of those count for the excess."""
        some = max(1, round(min(self.each / 3, _SOME_MOST / self.probed)))
        return {"none": 0, "some": some, "all": self.each}[self.detail]

    def chosen(self, rows: Array) -> Array:
        """Which of these frames are probed. The last run, which may be short, always is."""
        (chosen, total), run = self._runs, rows // _RUN
        return ((run + 1) * chosen // total > run * chosen // total) | (chosen == total)

    def work(self, chunk: Chunk) -> int:
        """In passes over one frame. A probed frame takes about one more for each probe and its excess."""
        return len(chunk) + int(self.chosen(chunk.rows).sum()) * (self.each + self.with_excess)

    def parts(self, chunk: Chunk) -> list[Chunk]:
        """Cut so that no frame is carried along with others that are probed."""
        edges = 1 + np.flatnonzero(np.diff(self.chosen(chunk.rows)))
        return [chunk.part(start, stop) for start, stop in pairwise([0, *edges, len(chunk)])]


class Probes:
    """Adds probes to the Fisher matrix and its excess. All of a frame's channels share each of its probes.

    Given the frames' `shape` (channel, pixel), it keeps all that it has `drawn`.
    """

    def __init__(self, probing: Probing, sums: Sums, shape: tuple[int, int] | None = None) -> None:
        self._probing, self._sums, self._rows = probing, sums, 0
        self._scores: list[Gradients] = []
        self._shape = shape
        self._drawn: tuple[list[Array], list[Array], list[Array]] = [], [], []

    def add(self, pairs: list[tuple[Term, Weighted]], chunk: Chunk, rows: Array) -> None:
        """All the terms of a chunk, whose frames lie at `rows` in the whole sequence."""
        chosen = self._probing.chosen(rows)
        for draw in range(self._probing.each if chosen.any() else 0):
            if self._rows + len(chunk) > WAITING:
                self.flush()
            self._scores = self._scores or [Gradients(WAITING, len(self._sums.score)) for _ in range(4)]
            places, self._rows = self._rows + np.arange(len(chunk)), self._rows + len(chunk)
            self._sums.probes = self._sums.probes + chosen.sum()
            if self._shape:
                self._drawn[0].append(rows)
                self._drawn[1].append(np.zeros((len(chunk), *self._shape), np.float32))
            for number, (term, data) in enumerate(pairs):
                keys = hashed(hashed(chunk.numbers.astype(np.uint64)) + np.uint64(draw << 16 | number))
                self._probe(term, data, keys, chosen, places, draw < self._probing.with_excess)

    def _probe(
        self, term: Term, data: Weighted, keys: Array, chosen: Array, places: Array, excess: bool
    ) -> None:
        own, partners, noise, priors = self._scores
        pixels, frame_block = data.weight.shape[1], data.frame_block
        signs = _signs(pixels + (frame_block.columns.shape[1] if frame_block else 0))[keys % np.uint64(_BANK)]
        signs *= (chosen[:, None] * term.share**0.5).astype(np.float32)
        plain = (np.sqrt(data.weight) * signs[:, :pixels]).astype(term.view.mean.dtype, copy=False)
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
        if self._shape:
            self._drawn[1][-1][:, term.channel] += values

    def flush(self) -> None:
        """Bring the sums up to date."""
        if not self._scores:
            return
        own, partners, noise, priors = (scores.total()[: self._rows] for scores in self._scores)
        probing, square = self._probing, own.T @ own
        scale = probing.frames / probing.probed
        mean = ((cross := own.T @ partners) + cross.T) / 2 if partners.any() else square
        if priors.any():
            mean, square = (matrix + priors.T @ priors for matrix in (mean, square))
        self._sums.fisher += mean * (scale / probing.each)
        if probing.with_excess:
            noise = noise[noise.any(axis=1)]
            self._sums.excess_information += scale * (
                square / probing.each - noise.T @ noise / probing.with_excess
            )
        if self._shape:
            self._drawn[2].append(own.astype(np.float32))
        self._scores, self._rows = [], 0

    def drawn(self) -> tuple[Array, Array, Array]:
        """Each probe's frame, its values in the pixels of all channels, and its scores."""
        self.flush()
        rows, values, scores = map(np.concatenate, self._drawn)
        return rows, values.reshape(len(rows), -1), scores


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
