"""The limits for outliers, from a sample of frames."""

from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.recording import Chunk
from millispeckle.solver.outliers import Outliers, frame_levels
from millispeckle.solver.terms import Model
from millispeckle.solver.weights import Weighting

_FAR = 8  # on the limits, while the frames that fit worst may be those that have most to teach


def cleaned(
    problem: Problem, model: Model, theta: Array, chunks: list[Chunk], weighting: Weighting, far: bool = False
) -> tuple[Outliers | None, list[Chunk]]:
    """The rules that these frames call for at `theta`, and the frames with NaN for their outliers.

    Far from the solution the outliers must stay the same from step to step, or steps could not be compared.
    Where there are none, the list is `chunks` itself.
    """
    if problem.outliers is None:
        return None, chunks
    weighting, found = replace(weighting, outliers=None), []
    with np.errstate(all="ignore"):
        # A frame's own unknowns must not follow its cosmic rays.
        pairs = problem.pairs(theta, problem.screened(problem.outliers, weighting), model)
        for number, chunk in enumerate(chunks):
            found += [(number, term.channel, *weighting.departures(term, chunk)) for term, _ in pairs(chunk)]
    channels = range(problem.shape[0])
    rules = problem.outliers.with_scatter(
        [np.concatenate([surprise for _, own, surprise, _ in found if own == c]) for c in channels]
    )
    singles = [rules.sharp(surprise, residual, channel) for _, channel, surprise, residual in found]
    levels = [frame_levels(np.where(out, np.nan, one[2])) for out, one in zip(singles, found, strict=True)]
    rules, clean = rules.with_limits(np.concatenate(levels)), chunks
    for (number, channel, *_), single, level in zip(found, singles, levels, strict=True):
        out = (level > rules.limits * (_FAR if far else 1)).any(axis=1, keepdims=True) | single
        if out.any():
            clean, frames = list(clean), np.array(clean[number].frames, np.float32)
            frames[:, channel] = np.where(out, np.nan, frames[:, channel])
            clean[number] = replace(clean[number], frames=frames)
    return rules, clean
