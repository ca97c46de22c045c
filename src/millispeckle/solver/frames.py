"""Unknowns that each frame has for itself. They are solved for frame by frame, and never enter the sums.

What is left is the Schur complement: the other unknowns' derivatives, less whatever a frame's own could
imitate. So the cost and the memory are linear in the frames.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import filterfalse

import numpy as np

from millispeckle.arrays import Array
from millispeckle.recording import Chunk
from millispeckle.solver.terms import Term, Terms
from millispeckle.solver.weights import FrameBlock, Weighted, Weighting

_MOST_STEPS = 12
_LENIENT_STEPS = 2
_SETTLED = 0.05  # the gain in χ² below which a step is taken on the linearised model, and is the last
_TRUSTED = 5  # the most that such a step is believed to gain


@dataclass(frozen=True)
class FramePrior:
    """A wide prior on `size` unknowns of each frame. It pins their mean, which is a global unknown."""

    size: int
    width: float
    stride: float = np.inf
    factor: bool = False
    """They multiply: a gamma prior then keeps them positive, and their mean over frames at exactly 1."""


class FrameUnknowns:
    """All of a frame's own unknowns, side by side."""

    def __init__(self, priors: Sequence[FramePrior]) -> None:
        sizes = [prior.size for prior in priors]
        self._edges = np.cumsum(sizes)[:-1]
        self.factor = np.repeat(np.array([prior.factor for prior in priors], bool), sizes)
        self.start = self.factor.astype(float)
        self._precision = np.repeat([prior.width**-2.0 for prior in priors], sizes)
        self._stride = np.repeat([prior.stride for prior in priors], sizes)

    def __len__(self) -> int:
        return len(self.start)

    def split(self, values: Array) -> list[Array]:
        """(..., unknown) into those of each prior."""
        return np.split(values, self._edges, axis=-1)

    def prior(self, values: Array) -> tuple[Array, Array, Array]:
        """Minus its logarithm, and that's first and second derivatives."""
        factors = np.where(self.factor, values, 1)
        cost = np.where(self.factor, factors - 1 - np.log(factors), values**2 / 2)
        slope = np.where(self.factor, 1 - 1 / factors, values)
        return cost * self._precision, slope * self._precision, self._precision / factors**2

    def stepped(self, values: Array, step: Array) -> Array:
        """No further than each one's stride, and no factor down by over three quarters."""
        room = np.where(self.factor & (step < 0), 0.75 * values, self._stride)
        return values + step / np.maximum(np.abs(step) / room, 1).max(axis=-1, keepdims=True)


class Memory:
    """Each frame's last solution, with its χ². It saves steps, and changes no result."""

    _RUN = 256

    def __init__(self) -> None:
        self._known: dict[int, Array] = {}

    def _slots(self, rows: Array, shape: tuple[int, int]) -> list[Array]:
        runs, within = np.divmod(rows, self._RUN)
        for run in filterfalse(self._known.__contains__, set(runs.tolist())):
            self._known.setdefault(run, np.full((self._RUN, shape[0], shape[1] + 1), np.nan, np.float32))
        return [self._known[run][row] for run, row in zip(runs.tolist(), within.tolist(), strict=True)]

    def recall(self, rows: Array, channels: int, start: Array) -> tuple[Array, bool]:
        """(channel, frame, unknown), and whether any is still unknown."""
        values = np.array(self._slots(rows, (channels, len(start))), float)[..., :-1].swapaxes(0, 1)
        return np.where(np.isnan(values), start, values), bool(np.isnan(values).any())

    def keep(self, rows: Array, values: Array, chi2: Array) -> None:
        """A solution from a wild trial step fits far worse than the one before, and is not kept."""
        fresh = np.concatenate([values, chi2[..., None]], axis=-1).swapaxes(0, 1)
        for slot, new in zip(self._slots(rows, (len(values), values.shape[2])), fresh, strict=True):
            better = np.isfinite(new).all(axis=1) & ~(new[:, -1] > 2 * slot[:, -1] + 1)
            slot[better] = new[better]


def settled(
    terms: Terms, chunk: Chunk, weighting: Weighting, unknowns: FrameUnknowns, channels: int, memory: Memory
) -> list[tuple[Term, Weighted]]:
    """The chunk's terms, with each frame's own unknowns at their best."""
    own, cold = memory.recall(chunk.rows, channels, unknowns.start)
    if chunk.frames is None:
        own[:] = unknowns.start
    previous, damping = np.zeros_like(own), np.ones((*own.shape[:2], 1))
    for count in range(_MOST_STEPS):
        found = [(term, term.view.frame_jacobian()) for term in terms(chunk, own)]
        # From a cold start, the pixels that the model wrongly holds dark must not steer.
        lenient = cold and count < _LENIENT_STEPS
        data = [weighting(term, chunk, lenient=lenient, whole_frames=False) for term, _ in found]
        step, gain, chi2 = _step(found, data, own, unknowns)
        done = ~(gain > _SETTLED * np.maximum(chi2, 1))
        if chunk.frames is None or count == _MOST_STEPS - 1 or (done.all() and not lenient):
            break
        damping[
            np.sum(step * previous / (previous**2 + step**2 + 1e-300), axis=-1) < -0.25 * len(unknowns)
        ] *= 0.6
        own, previous = unknowns.stepped(own, damping * np.nan_to_num(step)), step
    if weighting.outliers:
        data = [weighting(term, chunk) for term, _ in found]
        step, gain, chi2 = _step(found, data, own, unknowns)
    if chunk.frames is not None:
        memory.keep(chunk.rows, unknowns.stepped(own, step), np.where(done, chi2, np.nan))
    cost, _, curvature = unknowns.prior(own)
    pairs = []
    for (term, columns), one in zip(found, data, strict=True):
        c = term.channel
        frame_block = FrameBlock(columns, one.weight, curvature[c], own[c] + step[c] - unknowns.start)
        residual = one.residual - (step[c, :, None].astype(columns.dtype) @ columns)[:, 0] * (one.weight > 0)
        objective = one.objective + cost[c].sum() - 0.5 * np.minimum(gain[c], _TRUSTED).sum()
        pairs.append((term, replace(one, residual=residual, objective=objective, frame_block=frame_block)))
    return pairs


def _step(
    found: list[tuple[Term, Array]], data: list[Weighted], own: Array, unknowns: FrameUnknowns
) -> tuple[Array, Array, Array]:
    """The scoring step (channel, frame, unknown), what it gains in χ², and the reduced χ² before it."""
    _, slope, curvature = unknowns.prior(own)
    gradient, matrix, chi2 = -slope, curvature[..., None] * np.eye(len(unknowns)), np.zeros(own.shape[:2])
    for (term, columns), one in zip(found, data, strict=True):
        weighted = columns * (term.share * one.weight[:, None])
        matrix[term.channel] += weighted @ columns.swapaxes(1, 2)
        gradient[term.channel] += (weighted @ one.residual[..., None])[..., 0]
        chi2[term.channel] += term.share * np.mean(one.weight * one.residual**2, axis=1)
    step = np.linalg.solve(matrix, gradient[..., None])[..., 0]
    return step, np.sum(step * gradient, axis=-1), chi2
