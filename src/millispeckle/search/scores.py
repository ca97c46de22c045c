"""One pass over the frames, for what a further source at each trial position would add to a fit's sums."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.maps import Scores
from millispeckle.fit.problem import Problem
from millispeckle.model.view import ExactView
from millispeckle.optics.imaging import chunk_size
from millispeckle.recording import Chunk
from millispeckle.solver.accumulator import Accumulator
from millispeckle.solver.terms import Term
from millispeckle.solver.weights import Weighted, third_moments

_BATCH_VALUES = 8 * 35 * 27 * 27  # trial images at once: what stays in the processor's cache
_BATCH_FRAMES = 8
_BATCHES = 48  # in a pass: fewer than the propagators that an Imager keeps
_SKEW_FRAMES = 256  # these are enough for the score's third cumulant
_SKEW_STRIDE = 8


def chunk_frames(problem: Problem) -> int:
    """In a turning field each position has its own transform, which gains from many frames at once."""
    size = chunk_size(problem.experiment.pupil.pixels, len(problem.model.unknowns) * problem.shape[1])
    return size if problem.experiment.rotation else min(size, _BATCH_FRAMES)


def passes(problem: Problem, positions: Array) -> list[list[Array]]:
    """Cut the positions into batches, and these into passes over the frames, so that memory stays bounded."""
    frames = max(chunk_frames(problem), problem.recording.depth)
    size = max(1, _BATCH_VALUES // (frames * problem.shape[1]))
    # Positions with the same x share work, so a batch ends with a column where it can.
    ends = np.r_[1 + np.flatnonzero(np.diff(positions[:, 0])), len(positions)]
    batches, start = [], 0
    while start < len(positions):
        within = ends[(start < ends) & (ends <= start + size)]
        batches.append(slice(start, int(within[-1]) if len(within) else start + size))
        start = batches[-1].stop
    return [
        [positions[batch] for batch in batches[first : first + _BATCHES]]
        for first in range(0, len(batches), _BATCHES)
    ]


class ExactScores:
    """Adds chunks to the `scores` of some batches (position, xy), and to the fit's own sums in `fitted`."""

    def __init__(
        self, problem: Problem, batches: list[Array], fitted: Accumulator, run: int, runs: int
    ) -> None:
        self._batches, self.fitted, self._run = batches, fitted, run
        self.scores = Scores.empty(runs, sum(map(len, batches)), len(problem.model.unknowns))
        self.scores.cross, self.scores.cross_excess = np.zeros((2, *self.scores.cross.shape))
        self._spectrum = (problem.stars / problem.stars.mean()).tolist()
        self._stride = int(np.clip(len(problem.recording) // _SKEW_FRAMES, 1, _SKEW_STRIDE))

    def add(self, pairs: Iterable[tuple[Term, Weighted]], chunk: Chunk) -> None:
        """The terms of one chunk."""
        for channel, alike in groupby(pairs, lambda pair: pair[0].channel):
            self.fitted.add(weighted := list(alike), chunk)
            _add(
                self.scores,
                weighted,
                self._batches,
                chunk.rows // self._run,
                self._spectrum[channel],
                self._stride,
            )


def _add(
    scores: Scores,
    weighted: list[tuple[Term, Weighted]],
    batches: list[Array],
    runs: Array,
    brightness: float,
    stride: int,
) -> None:
    """Add one chunk of one channel: one term, or with sensor noise two that are each other's partner."""
    views = [term.view for term, _ in weighted if isinstance(term.view, ExactView)]
    places = views[0].jacobian()[0]
    factors = [
        _factors(*one, other, brightness) for one, (_, other) in zip(weighted, weighted[::-1], strict=True)
    ]
    sampled = len(runs) / len(runs[::stride])
    by_frame, start = np.zeros((2, len(runs), len(scores.third))), 0
    for batch in batches:
        here, start = slice(start, start + len(batch)), start + len(batch)
        images = [
            _beyond(view.trial_images(batch), data) for view, (_, data) in zip(views, weighted, strict=True)
        ]
        square = images[0] * images[-1]
        for image, (on_image, on_square, on_cube) in zip(images, factors, strict=True):
            first, second = image @ on_image, square @ on_square
            by_frame[0, :, here] += first[..., 0]
            by_frame[1, :, here] += second[..., 0]
            cross = first[..., 1:].sum(axis=0, dtype=float)
            scores.cross[here, places] += cross[:, : len(places)]
            scores.cross_excess[here, places] += cross[:, len(places) :]
            scores.own_excess[here] += second[..., 1].sum(axis=0)
            cube = square[::stride] * image[::stride]
            scores.third[here] += sampled * (cube @ on_cube[::stride]).sum(axis=(0, 2))
    in_run = (runs == np.arange(runs[0], runs[-1] + 1)[:, None]).astype(float)
    rows = slice(runs[0], runs[-1] + 1)
    scores.score[rows] += in_run @ by_frame[0]
    scores.own[rows] += in_run @ by_frame[1]
    for term, data in weighted:
        weighted_residual = term.share * data.weighted_residual
        scores.fitted_score[rows, places] += in_run @ np.einsum(
            "ktp,tp->tk", term.view.jacobian()[1], weighted_residual
        )


def _beyond(images: Array, data: Weighted) -> Array:
    """(frame, image, pixel), less what each frame's own unknowns imitate, and damped."""
    images = data.frame_block.project(images)[0] if data.frame_block else images
    return data.damped(images.swapaxes(0, 1)).swapaxes(0, 1)


def _factors(term: Term, data: Weighted, other: Weighted, brightness: float) -> tuple[Array, Array, Array]:
    """What T, T² and T³ are summed against, each (frame, pixel, sum)."""
    real = term.view.mean.dtype
    weight = (term.share * brightness * data.weight).astype(real)
    # As in the Fisher matrix, the two terms' cross products are made symmetric.
    shared = (0.5 * term.share * brightness * (data.weight + other.weight)).astype(real)
    spare = weight * np.maximum(1 - data.weight * data.variance, 0).astype(real)
    own = _beyond(term.view.jacobian()[1].swapaxes(0, 1), data).swapaxes(0, 1)
    partners = own
    if term.partner is not term.view:
        partners = _beyond(term.partner.jacobian()[1].swapaxes(0, 1), data).swapaxes(0, 1)
    weighted_residual = weight * data.damped(data.residual)
    on_image = np.concatenate([weighted_residual[None], shared * partners, spare * own], dtype=real)
    on_square = brightness * np.stack([weight, spare], axis=-1)
    on_cube = brightness**3 * third_moments(term, data)
    return on_image.transpose(1, 2, 0), on_square, on_cube.astype(real)[..., None]
