"""`Scores` for any field, from the sums that a fit has made already and from probes of a sample of frames.

A trial source's image T is taken as steady within a run of frames, so its score needs only the run's weighted
residual image. Its products with the fit's derivatives, and their Fisher matrix, come from one set of probes.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.maps import Scores
from millispeckle.fit.problem import Problem
from millispeckle.fit.templates import Templates
from millispeckle.recording import Chunk
from millispeckle.solver.pixel_terms import regressed
from millispeckle.solver.probes import Probes, Probing, inflation
from millispeckle.solver.steps import Solution
from millispeckle.solver.sums import Sums
from millispeckle.solver.terms import Term
from millispeckle.solver.weights import Weighted, third_moments

_EACH = 8  # probes of a frame, where the sequence has frames enough


class _Sample:
    """Keeps what the probes of a short recording drew. Pixels are counted through all channels."""

    def __init__(self, problem: Problem, count: int) -> None:
        frames, terms = len(problem.recording), 0 if problem.pixels is None else len(problem.pixels.start[0])
        self.sums = Sums(score=np.zeros(size := len(problem.model.unknowns)), fisher=np.zeros((size, size)))
        self.probes = Probes(Probing(count, frames, "none"), self.sums, problem.shape)
        self.moments = np.zeros((3, frames, *problem.shape), np.float32)
        """W, the part of it that the floor keeps from being noise, and the third moment of W r."""
        self.basis = np.zeros((terms, frames, *problem.shape), np.float32)

    def add(self, pairs: Iterable[tuple[Term, Weighted]], chunk: Chunk) -> None:
        self.probes.add(pairs := list(pairs), chunk, chunk.rows)
        for term, data in pairs:
            weight = term.share * data.weight
            spare = weight * np.maximum(1 - data.weight * data.variance, 0)
            self.moments[:, chunk.rows, term.channel] += [weight, spare, third_moments(term, data)]
            if term.regressors is not None:
                self.basis[:, chunk.rows, term.channel] = term.regressors


def probed_scores(problem: Problem, solution: Solution, positions: Array, count: int) -> tuple[Sums, Scores]:
    """Of (position, xy), about the solution's last pass, from `count` probes; and the fit's sums to match."""
    (theta, sums), pixels = solution.last_pass, problem.pixels
    runs = sums.run_frames[:, 0] > 0
    moments, frames = sums.run_frames[runs], sums.run_frames[:, 0].sum()
    part = problem.on(problem.recording.only(problem.spread(-(-count // _EACH))))
    sample = _Sample(part, count)
    part.visit(theta, part.chunks(), [sample], problem.screened(solution.outliers))
    rows, values, fitted = sample.probes.drawn()
    scale = frames / len(part.recording)
    share = scale * len(part.recording) / len(rows)
    share *= (
        factor := inflation(replace(sample.sums, fisher=scale * sample.sums.fisher), solution.precision)
    )
    numbers, middles = part.recording.numbers, moments[:, 1] / moments[:, 0]
    assert numbers is not None
    run_of = np.abs(np.subtract.outer(numbers, middles)).argmin(axis=1)
    weights, spare, third = sample.moments.reshape(3, len(numbers), -1)
    basis = sample.basis.reshape(len(sample.basis), *weights.shape)
    pulls = sums.run_pull[runs].swapaxes(1, 2).reshape(len(moments), -1, weights.shape[1])
    run_weights = sums.run_weight[runs].reshape(len(moments), -1)
    scores = Scores.empty(len(moments), len(positions), len(theta))
    scores.fitted_score, scores.inflation = sums.run_score[runs], np.asarray(factor)
    if pixels:
        scores.prior_own, scores.prior_cross = np.zeros(len(positions)), np.zeros(scores.cross.shape)
        precision, held = (
            np.hstack(one) for one in (pixels.precision, pixels.precision * pixels.values(theta))
        )
        imitation = np.concatenate(pixels.imitation, axis=-1)
        information = scale * np.einsum("ktp,ltp->klp", basis * weights, basis, dtype=float)
    for members, lit, images, shares in Templates(problem, theta, positions, moments).tiles():
        # A field that stands still has one image for all runs.
        mixes, kind = np.unique(shares, axis=0, return_inverse=True)
        plain, trials = np.zeros((3, len(members))), np.zeros((len(rows), len(members)), np.float32)
        score, own = np.zeros((2, len(moments), len(members)))
        columns, drawn = np.zeros((len(members), len(basis), len(lit))), values.take(lit, axis=1)
        for number, mix in enumerate(mixes):
            image, these = np.tensordot(mix[mix > 0], images[mix > 0], 1), kind.ravel() == number
            sampled, square = these[run_of], image**2
            score[these], own[these] = (
                pulls[these, 0][:, lit] @ image.T,
                run_weights[these][:, lit] @ square.T,
            )
            for total, power, moment in zip(
                plain, (square, square, square * image), (weights, spare, third), strict=True
            ):
                total += scale * power @ moment[sampled].sum(axis=0)[lit]
            trials[sampled[rows]] = drawn[sampled[rows]] @ image.T
            columns += scale * image[:, None] * (basis[:, sampled] * weights[sampled]).sum(axis=1)[:, lit]
        if pixels:
            taken = regressed(information[..., lit], precision[:, lit], columns)
            for term, one in zip(basis, taken.swapaxes(0, 1).astype(np.float32), strict=True):
                trials -= (drawn * term[:, lit][rows]) @ one.T
            score -= np.tensordot(pulls[..., lit], taken, ((1, 2), (1, 2)))
            score += moments[:, :1] / frames * np.tensordot(taken, held[:, lit], 2)
            scores.prior_own[members] = np.sum(taken**2 * precision[:, lit], axis=(1, 2))
            weighted = (taken * precision[:, lit]).astype(imitation.dtype)
            scores.prior_cross[members] = np.tensordot(weighted, imitation[..., lit], ((1, 2), (1, 2)))
        # The sample's weights are not quite those of all frames.
        total = np.maximum(own.sum(axis=0), 1e-100)
        trials *= np.sqrt(total / np.maximum(plain[0], 1e-6 * total))
        left = share * np.sum(trials.astype(float) ** 2, axis=0)
        scores.score[:, members], scores.own[:, members] = score, own * (left / total)
        scores.cross[members] = share * trials.T @ fitted
        scores.own_slack[members] = left * plain[1] / np.maximum(plain[0], 1e-100)
        scores.third[members] = plain[2] * (left / total) ** 1.5
    fisher = factor * scale * sample.sums.fisher
    return Sums(score=scores.fitted_score.sum(axis=0), fisher=fisher), scores
