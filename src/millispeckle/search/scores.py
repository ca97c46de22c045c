"""One pass over the frames, for what a further source at each trial position would add to a fit's sums."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.model.view import ExactView
from millispeckle.progress import counted
from millispeckle.solver.steps import Request
from millispeckle.solver.sums import Sums, group_size
from millispeckle.solver.terms import Term
from millispeckle.solver.weights import Weighted

_BATCH_VALUES = 8 * 35 * 27 * 27  # trial images at once: what stays in the processor's cache
_BATCH_FRAMES = 8
_BATCHES = 48  # in a pass: fewer than the propagators that an Imager keeps
_SKEW_FRAMES = 256  # these are enough for the score's third cumulant
_SKEW_STRIDE = 8


@dataclass
class Scores:
    """Sums over frames and pixels, where T is a trial source's image. Its spectrum is the star's."""

    score: Array
    """(run of frames, position): Σ T W r."""
    own: Array
    """(run of frames, position): Σ T W T."""
    cross: Array
    """(position, unknown): Σ T W J."""
    own_slack: Array
    """(position): by how much the score's variance falls short of `own`, because of the weights' floor."""
    cross_slack: Array
    third: Array
    """(position): the score's third cumulant, from photon noise."""
    fitted_score: Array
    """(run of frames, unknown): Σ J W r."""


def _chunk_size(problem: Problem) -> int:
    """In a turning field each position has its own transform, which gains from many frames at once."""
    return problem.chunk_size if problem.experiment.rotation else min(problem.chunk_size, _BATCH_FRAMES)


def passes(problem: Problem, positions: Array) -> list[list[slice]]:
    """Cut the positions into batches, and these into passes over the frames, so that memory stays bounded."""
    frames = max(_chunk_size(problem), problem.recording.depth)
    size = max(1, _BATCH_VALUES // (frames * problem.shape[1]))
    # Positions with the same x share work, so a batch ends with a column where it can.
    ends = np.r_[1 + np.flatnonzero(np.diff(positions[:, 0])), len(positions)]
    batches, start = [], 0
    while start < len(positions):
        within = ends[(start < ends) & (ends <= start + size)]
        batches.append(slice(start, int(within[-1]) if len(within) else start + size))
        start = batches[-1].stop
    return [batches[first : first + _BATCHES] for first in range(0, len(batches), _BATCHES)]


def score_pass(problem: Problem, request: Request, batches: list[Array]) -> tuple[Scores, Sums]:
    """The scores of the positions in `batches`, each (position, xy), and the fit's own sums there."""
    frames, count, unknowns = len(problem.recording), sum(map(len, batches)), len(request.theta)
    run = group_size(frames)
    runs = -(-frames // run)
    scores = Scores(
        score=np.zeros((runs, count)),
        own=np.zeros((runs, count)),
        cross=np.zeros((count, unknowns)),
        own_slack=np.zeros(count),
        cross_slack=np.zeros((count, unknowns)),
        third=np.zeros(count),
        fitted_score=np.zeros((runs, unknowns)),
    )
    fitted, pairs = problem.accumulator(True), problem.pairs(request.theta, problem.screened(request))
    spectrum = problem.stars / problem.stars.mean()
    stride = int(np.clip(frames // _SKEW_FRAMES, 1, _SKEW_STRIDE))
    for chunk in counted(problem.recording.chunks(_chunk_size(problem)), frames, "scanning"):
        for channel, alike in groupby(pairs(chunk), lambda pair: pair[0].channel):
            weighted = list(alike)
            fitted.add(weighted, chunk)
            _add(scores, weighted, batches, chunk.rows // run, float(spectrum[channel]), stride)
    return scores, fitted.sums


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
            scores.cross_slack[here, places] += cross[:, len(places) :]
            scores.own_slack[here] += second[..., 1].sum(axis=0)
            cube = square[::stride] * image[::stride]
            scores.third[here] += sampled * (cube @ on_cube[::stride]).sum(axis=(0, 2))
    in_run = (runs == np.arange(runs[0], runs[-1] + 1)[:, None]).astype(float)
    rows = slice(runs[0], runs[-1] + 1)
    scores.score[rows] += in_run @ by_frame[0]
    scores.own[rows] += in_run @ by_frame[1]
    for term, data in weighted:
        pull = term.share * data.weight * data.residual
        scores.fitted_score[rows, places] += in_run @ np.einsum("ktp,tp->tk", term.view.jacobian()[1], pull)


def _beyond(images: Array, data: Weighted) -> Array:
    """(frame, image, pixel), less what each frame's own unknowns imitate."""
    return data.hidden.project(images)[0] if data.hidden else images


def _factors(term: Term, data: Weighted, other: Weighted, brightness: float) -> tuple[Array, Array, Array]:
    """What T, T² and T³ are summed against, each (frame, pixel, sum)."""
    real = term.view.mean.dtype
    weight = (term.share * brightness * data.weight).astype(real)
    # As in the Fisher matrix, the two terms' cross products are made symmetric.
    shared = (0.5 * term.share * brightness * (data.weight + other.weight)).astype(real)
    spare = weight * np.maximum(1 - data.weight * data.variance, 0).astype(real)
    on_image = np.concatenate(
        [
            (weight * data.residual)[None],
            shared * _beyond(term.partner.jacobian()[1].swapaxes(0, 1), data).swapaxes(0, 1),
            spare * _beyond(term.view.jacobian()[1].swapaxes(0, 1), data).swapaxes(0, 1),
        ],
        dtype=real,
    )
    on_square = brightness * np.stack([weight, spare], axis=-1)
    on_cube = weight * (brightness * data.weight) ** 2 * np.maximum(term.partner.mean, 0)
    on_cube *= data.dispersion * (2 * data.dispersion - 1)  # the third moment of a gamma-distributed gain
    return on_image.transpose(1, 2, 0), on_square, on_cube.astype(real)[..., None]
