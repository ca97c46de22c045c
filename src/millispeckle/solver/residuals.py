"""What a full pass sums of the residuals themselves: the goodness of fit, the pictures and the outliers."""

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.recording import Chunk
from millispeckle.solver.sums import RUNS, Sums, first_named
from millispeckle.solver.terms import Term
from millispeckle.solver.weights import Weighted


def add_residuals(sums: Sums, term: Term, data: Weighted, chunk: Chunk) -> None:
    """Those of one term."""
    share, channel = term.share, term.channel
    counts = term.view.mean if chunk.frames is None else chunk.frames[:, channel]
    found = compiled.likelihood.tallied(
        counts, data.residual, data.weight, data.variance, data.weighted_residual
    )
    sums.chi2 += share * found.chi2.sum()
    sums.chi2_mean += share * found.chi2_mean.sum()
    sums.chi2_variance += share * (2 * found.chi2_squares.sum() + found.weighted_variance.sum())
    if data.pinned:
        sums.damped += share * found.damped.sum()
    sums.residual[channel] += share * found.residual
    sums.residual_variance[channel] += share * found.inverse
    sums.residual_frames[channel] += share * found.frames

    images = term.view.source_images()
    if not sums.seen.ndim:
        sums.seen = np.zeros((2 + len(images), *sums.residual.shape))
    if found.frames.min() < len(counts):
        images = images * (data.weight > 0)
    sums.seen[:, channel] += share * np.array([found.frames, found.counts, *images.sum(axis=1)])

    if frame_block := data.frame_block:
        sums.chi2_mean -= share * frame_block.spent
        seen = (data.weight > 0).any(axis=1)
        squares = (frame_block.values**2 - np.einsum("tkk->tk", frame_block.covariance))[seen].sum(axis=0)
        sums.own_squares = sums.own_squares + share * np.r_[squares, seen.sum()]
    if sums.weighted_residual.ndim:
        sums.weighted_residual[channel] += share * found.weighted_residual
        sums.weight[channel] += share * found.weight
        sums.weighted_variance[channel] += share * found.weighted_variance
        sums.weighted_third[channel] += share * data.dispersion * found.weight_squares
        _add_outliers(sums, term, data, chunk.numbers)


def add_runs(sums: Sums, term: Term, data: Weighted, runs: Array) -> None:
    """The images of each run, for frames in these."""
    weighted_residual = (
        data.weighted_residual[None] if term.regressors is None else term.regressors * data.weighted_residual
    )
    if not sums.run_weighted_residual.ndim:
        channels, pixels = sums.residual.shape
        sums.run_weighted_residual = np.zeros((RUNS, channels, len(weighted_residual), pixels))
        sums.run_weight = np.zeros((RUNS, channels, pixels))
    distinct = np.unique(runs)
    shares = (term.share * (runs == distinct[:, None])).astype(weighted_residual.dtype)
    sums.run_weighted_residual[distinct, term.channel] += (shares @ weighted_residual).swapaxes(0, 1)
    sums.run_weight[distinct, term.channel] += shares @ data.weight


def _add_outliers(sums: Sums, term: Term, data: Weighted, numbers: Array) -> None:
    if data.outliers is None or data.ruined is None:
        return
    sums.lost[term.channel] += term.share * data.outliers.sum(axis=0)
    sums.ruined += term.share * data.ruined.sum()
    frames, pixels = np.nonzero(np.column_stack([data.ruined, data.outliers]))
    if len(frames):
        named = np.column_stack([numbers[frames], np.full(len(frames), term.channel), pixels - 1])
        sums.named = first_named(sums.named, named)
