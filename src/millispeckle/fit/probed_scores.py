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
from millispeckle.solver.pixel_terms import TERMS, PixelTerms, regressed
from millispeckle.solver.probes import Probes, Probing, inflation
from millispeckle.solver.steps import Solution
from millispeckle.solver.sums import Sums
from millispeckle.solver.terms import Term
from millispeckle.solver.weights import Weighted, third_moments

_EACH = 8  # probes of a frame, where the sequence has frames enough


class _Sample:
    """Probes of some frames, which stand for all `frames`. Pixels are counted through all channels."""

    def __init__(self, problem: Problem, solution: Solution, count: int, frames: float) -> None:
        rows = problem.recording.with_values(-(-count // _EACH))
        part = problem.on(problem.recording.only(rows if len(rows) else problem.spread(1)))
        size, length, terms = len(solution.theta), len(part.recording), TERMS * bool(problem.pixels)
        sums = Sums(score=np.zeros(size), fisher=np.zeros((size, size)))
        self._probes = Probes(Probing(count, length, "none"), sums, problem.shape)
        self._images = np.zeros((3 + terms, length, *problem.shape), np.float32)
        part.visit(solution.last_pass[0], part.chunks(), [self], problem.screened(solution.outliers))
        self.rows, self.values, self.scores = self._probes.drawn()
        used = int(self._images[0].any(axis=(1, 2)).sum()) or 1  # blank frames stand for none
        self.numbers, self.scale = np.asarray(part.recording.numbers), frames / used
        self.moments, self.basis = np.split(self._images.reshape(3 + terms, length, -1), [3])
        """(3, frame, pixel): W, the part of it that is no noise, and the third moment of W r; and any b."""
        self.inflation = inflation(replace(sums, fisher=self.scale * sums.fisher), solution.precision)
        self.fisher = self.inflation * self.scale * sums.fisher
        self.share = self.inflation * self.scale * length / len(self.rows)
        """By which each probe's products count."""

    def add(self, pairs: Iterable[tuple[Term, Weighted]], chunk: Chunk) -> None:
        self._probes.add(pairs := list(pairs), chunk, chunk.rows)
        for term, data in pairs:
            weight = term.share * data.weight
            spare = weight * np.maximum(1 - data.weight * data.variance, 0)
            self._images[:3, chunk.rows, term.channel] += [weight, spare, third_moments(term, data)]
            if term.regressors is not None:
                self._images[3:, chunk.rows, term.channel] = term.regressors


class _Elimination:
    """Takes from trial sources what the pixels' own terms imitate, as `PixelTerms` does from the unknowns."""

    def __init__(self, pixels: PixelTerms, theta: Array, sample: _Sample, scores: Scores) -> None:
        self._sample, self._scores = sample, scores
        self._precision, self._values, self._imitation = (
            np.concatenate(one, axis=-1) for one in (pixels.precision, pixels.values(theta), pixels.imitation)
        )
        weighted = sample.basis * sample.moments[0]
        self._information = sample.scale * np.einsum("ktp,ltp->klp", weighted, sample.basis, dtype=float)
        scores.prior_own, scores.prior_cross = np.zeros(len(scores.third)), np.zeros(scores.cross.shape)

    def __call__(
        self,
        members: Array,
        lit: Array,
        drawn: Array,
        columns: Array,
        weighted_residuals: Array,
        trials: Array,
    ) -> None:
        """From the probes (probe, pixel), Σ b W T (position, term, pixel) and Σ b W r (run, term, pixel).

        It changes `trials` in place.
        """
        sample, scores, precision = self._sample, self._scores, self._precision[:, lit]
        taken, both = regressed(self._information[..., lit], precision, columns), ((1, 2), (1, 2))
        for basis, one in zip(sample.basis[..., lit], taken.swapaxes(0, 1).astype(np.float32), strict=True):
            trials -= (drawn * basis[sample.rows]) @ one.T
        held, weight = taken * precision, scores.own[:, members]
        prior_score = np.tensordot(held, self._values[:, lit], 2) * weight / np.maximum(weight.sum(0), 1e-100)
        scores.score[:, members] += prior_score - np.tensordot(weighted_residuals, taken, both)
        scores.prior_own[members] = np.sum(held * taken, axis=(1, 2))
        scores.prior_cross[members] = np.tensordot(held.astype(np.float32), self._imitation[..., lit], both)


def probed_scores(problem: Problem, solution: Solution, positions: Array, count: int) -> tuple[Sums, Scores]:
    """Of (position, xy), about the solution's last pass, from `count` probes; and the fit's sums to match."""
    theta, sums = solution.last_pass
    runs = sums.run_frames[:, 0] > 0
    moments, sample = sums.run_frames[runs], _Sample(problem, solution, count, sums.residual_frames.max())
    run_of = np.abs(np.subtract.outer(sample.numbers, moments[:, 1] / moments[:, 0])).argmin(axis=1)
    weights = sums.run_weight[runs].reshape(len(moments), -1)
    weighted_residuals = (
        sums.run_weighted_residual[runs].swapaxes(1, 2).reshape(len(moments), -1, weights.shape[1])
    )
    scores = Scores.empty(len(moments), len(positions), len(theta))
    scores.fitted_score, scores.inflation = sums.run_score[runs], np.asarray(sample.inflation)
    eliminate = problem.pixels and _Elimination(problem.pixels, theta, sample, scores)
    for members, lit, images, shares in Templates(problem, theta, positions, moments).tiles():
        # A field that stands still has one image for all runs.
        mixes, kind = np.unique(shares, axis=0, return_inverse=True)
        plain, trials = np.zeros((3, len(members))), np.zeros((len(sample.rows), len(members)), np.float32)
        columns = np.zeros((len(members), len(sample.basis), len(lit)))
        drawn = sample.values.take(lit, axis=1)
        for number, mix in enumerate(mixes):
            image, these = np.tensordot(mix[mix > 0], images[mix > 0], 1), kind.ravel() == number
            frames, square, cells = these[run_of], image**2, np.ix_(these, members)
            scores.score[cells] = weighted_residuals[these, 0][:, lit] @ image.T
            scores.own[cells] = weights[these][:, lit] @ square.T
            weight, spare, third = sample.scale * sample.moments[:, frames].sum(axis=1)[:, lit]
            plain += [square @ weight, square @ spare, (square * image) @ third]
            trials[frames[sample.rows]] = drawn[frames[sample.rows]] @ image.T
            weighted = sample.basis[:, frames] * sample.moments[0, frames]
            columns += sample.scale * image[:, None] * weighted.sum(axis=1)[:, lit]
        if eliminate:
            eliminate(members, lit, drawn, columns, weighted_residuals[..., lit], trials)
        # The sample's weights are not quite those of all frames.
        total = np.maximum(scores.own[:, members].sum(axis=0), 1e-100)
        trials *= np.sqrt(total / np.maximum(plain[0], 1e-6 * total))
        left = sample.share * np.sum(trials.astype(float) ** 2, axis=0)
        scores.own[:, members] *= left / total
        scores.cross[members] = sample.share * trials.T @ sample.scores
        scores.own_excess[members] = left * plain[1] / np.maximum(plain[0], 1e-100)
        scores.third[members] = plain[2] * (left / total) ** 1.5
    return Sums(score=scores.fitted_score.sum(axis=0), fisher=sample.fisher), scores
