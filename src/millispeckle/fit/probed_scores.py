"""`Scores` for any field, from the sums that a fit has made already and from probes of a sample of frames.

A trial source's image T is taken as steady within a run of frames, so its score needs only the run's weighted
residual image. Its products with the fit's derivatives, and their Fisher matrix, come from one set of probes.
"""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.maps import Scores
from millispeckle.fit.problem import Problem
from millispeckle.fit.sample import probed, sample_rows
from millispeckle.fit.templates import Templates
from millispeckle.solver.pixel_terms import PixelTerms, regressed
from millispeckle.solver.probes import inflation
from millispeckle.solver.steps import Request, Solution, screened
from millispeckle.solver.sums import Sums

_EACH = 8  # probes of a frame, where the sequence has frames enough


class _Sample:
    """Probes of some frames, which stand for all. Pixels are counted through all channels.

    They are those of the fit's own Fisher matrix, where it has kept any, or else about `count` new ones.
    """

    def __init__(self, problem: Problem, solution: Solution, count: int) -> None:
        theta, sums = solution.last_pass
        if (draws := sums.draws) is None:
            rows = sample_rows(problem, -(-count // _EACH))
            request = screened(Request(theta, True), solution.outliers)
            draws = probed(problem, request, rows, count, False).draws
            assert draws is not None
        each, length = draws.scores.shape[:2]
        self.rows = np.tile(np.arange(length), each)
        """The frame of each probe."""
        self.values, self.scores = (one.reshape(len(self.rows), -1) for one in (draws.values, draws.scores))
        self.moments, self.basis = (
            one.reshape(len(one), length, self.values.shape[1]) for one in (draws.moments, draws.basis)
        )
        used = int(self.moments[0].any(axis=1).sum()) or 1  # blank frames stand for none
        self.numbers, self.scale = (
            problem.recording.frame_numbers[draws.rows],
            sums.residual_frames.max() / used,
        )
        fisher = self.scale * draws.fisher
        self.inflation = inflation(Sums(fisher=fisher, probes=np.array(len(self.rows))), solution.precision)
        self.fisher, self.share = self.inflation * fisher, self.inflation * self.scale / each
        """`share` is that by which each probe's products count."""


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
            trials -= one @ (drawn.reshape(-1, *basis.shape) * basis).reshape(drawn.shape).T
        held, weight = taken * precision, scores.own[:, members]
        prior_score = np.tensordot(held, self._values[:, lit], 2) * weight / np.maximum(weight.sum(0), 1e-100)
        scores.score[:, members] += prior_score - np.tensordot(weighted_residuals, taken, both)
        scores.prior_own[members] = np.sum(held * taken, axis=(1, 2))
        scores.prior_cross[members] = np.tensordot(held.astype(np.float32), self._imitation[..., lit], both)


def probed_scores(problem: Problem, solution: Solution, positions: Array, count: int) -> tuple[Sums, Scores]:
    """Of (position, xy), about the solution's last pass, from `count` probes; and the fit's sums to match."""
    theta, sums = solution.last_pass
    runs = sums.run_frames[:, 0] > 0
    moments, sample = sums.run_frames[runs], _Sample(problem, solution, count)
    run_of = np.abs(np.subtract.outer(sample.numbers, moments[:, 1] / moments[:, 0])).argmin(axis=1)
    weights = sums.run_weight[runs].reshape(len(moments), -1)
    weighted_residuals = (
        sums.run_weighted_residual[runs].swapaxes(1, 2).reshape(len(moments), -1, weights.shape[1])
    )
    scores = Scores.empty(len(moments), len(positions), len(theta))
    scores.fitted_score, scores.inflation = sums.run_score[runs], np.asarray(sample.inflation)
    eliminate = problem.pixels and _Elimination(problem.pixels, theta, sample, scores)
    in_run = (sample.scale * (run_of == np.arange(len(moments))[:, None])).astype(np.float32)
    by_run = np.stack(
        [in_run @ one for one in (*sample.moments, *(sample.basis * sample.moments[0]))], axis=1
    )
    for members, lit, images, shares in Templates(problem, theta, positions, moments).tiles():
        # A field that stands still has one image for all runs.
        mixes, kind = np.unique(shares, axis=0, return_inverse=True)
        plain, trials = np.zeros((3, len(members))), np.zeros((len(members), len(sample.rows)), np.float32)
        columns = np.zeros((len(members), len(sample.basis), len(lit)))
        drawn = sample.values.take(lit, axis=1)
        for number, mix in enumerate(mixes):
            image, these = np.tensordot(mix[mix > 0], images[mix > 0], 1), kind.ravel() == number
            frames, square, cells = these[run_of], image**2, np.ix_(these, members)
            scores.score[cells] = weighted_residuals[these, 0][:, lit] @ image.T
            scores.own[cells] = weights[these][:, lit] @ square.T
            weight, spare, third, *regressors = by_run[these].sum(axis=0)[:, lit]
            plain += [square @ weight, square @ spare, (square * image) @ third]
            probes = slice(None) if frames.all() else frames[sample.rows]
            trials[:, probes] = image @ drawn[probes].T
            columns += image[:, None] * np.reshape(regressors, columns.shape[1:])
        if eliminate:
            eliminate(members, lit, drawn, columns, weighted_residuals[..., lit], trials)
        # The sample's weights are not quite those of all frames.
        total = np.maximum(scores.own[:, members].sum(axis=0), 1e-100)
        trials *= np.sqrt(total / np.maximum(plain[0], 1e-6 * total))[:, None]
        left = sample.share * np.sum(trials.astype(float) ** 2, axis=1)
        scores.own[:, members] *= left / total
        scores.cross[members] = sample.share * trials @ sample.scores
        scores.own_excess[members] = left * plain[1] / np.maximum(plain[0], 1e-100)
        scores.third[members] = plain[2] * (left / total) ** 1.5
    return Sums(score=scores.fitted_score.sum(axis=0), fisher=sample.fisher), scores
