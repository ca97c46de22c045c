"""The limits for outliers, from a sample of frames."""

from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.recording import Chunk
from millispeckle.solver.outliers import Outliers
from millispeckle.solver.terms import Model
from millispeckle.solver.weights import Weighting


def cleaned(
    problem: Problem, model: Model, theta: Array, chunks: list[Chunk], weighting: Weighting
) -> tuple[Outliers | None, list[Chunk]]:
    """The rules that these frames call for at `theta`, and the frames with NaN for their outliers.

    Far from the solution the outliers must stay the same from step to step, or steps could not be compared.
    Where there are none, the list is `chunks` itself.
    """
    if problem.outliers is None:
        return None, chunks
    weighting, found = problem.screened(problem.outliers, weighting), []
    with np.errstate(all="ignore"):
        pairs = problem.pairs(theta, weighting, model)
        for number, chunk in enumerate(chunks):
            found += [
                (number, term.channel, data.outliers, weighting.levels(term, data))
                for term, data in pairs(chunk)
            ]
    rules, clean = problem.outliers.calibrated(np.concatenate([levels for *_, levels in found])), chunks
    for number, channel, single, levels in found:
        out = (levels > rules.limits).any(axis=1, keepdims=True) | (False if single is None else single)
        if out.any():
            clean, frames = list(clean), np.array(clean[number].frames, np.float32)
            frames[:, channel] = np.where(out, np.nan, frames[:, channel])
            clean[number] = replace(clean[number], frames=frames)
    return rules, clean
