"""The pass over the frames from which maps are made, by whichever way suits the field."""

import operator
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.instrument.sky import sampled_angles
from millispeckle.model.exact import ExactModel
from millispeckle.progress import counted
from millispeckle.recording import Chunk
from millispeckle.search.field import Field, angle_step
from millispeckle.search.quick import QuickScores
from millispeckle.search.scores import ExactScores, Scores, chunk_frames, passes
from millispeckle.solver.accumulator import total
from millispeckle.solver.steps import Request
from millispeckle.solver.sums import GROUPS, Sums, group_size

_RUN_VALUES = 2**24  # runs of frames times positions
_FEWEST_RUNS = 64
_STILL_FRAMES = 8  # that share one angle, on average


def is_quick(problem: Problem, positions: Array) -> bool:
    """Not where the field turns fast, nor where the sensor's noise splits the record."""
    model = problem.model
    assert isinstance(model, ExactModel)
    turned = np.abs(np.diff(sampled_angles(problem.experiment, problem.span))).sum()
    split = model.correction is not None and "noise" in model.correction.errors.power
    return (
        problem.sampled
        and not split
        and _STILL_FRAMES * turned < angle_step(positions) * len(problem.recording)
    )


def map_pass(
    problem: Problem, request: Request, positions: Array, rows: range | None = None
) -> tuple[Sums, Scores]:
    """The fit's full sums over some rows, by default all, and the scores of (position, xy)."""
    frames, quick = len(problem.recording), is_quick(problem, positions)
    most = _FEWEST_RUNS if quick and not problem.model.correlated else _RUN_VALUES // len(positions)
    run = group_size(frames * max(1, GROUPS // 2 ** max(most, _FEWEST_RUNS).bit_length() * 2))
    request, runs = replace(request, full=True, fisher=True), -(-frames // run)
    rows, weighting = range(frames) if rows is None else rows, problem.screened(request)
    probing = problem.probing(frames, True) if quick else None

    def visit(
        visitors: list[QuickScores] | list[ExactScores], chunks: Iterable[Chunk]
    ) -> tuple[Sums, Scores]:
        held = problem.visit(request.theta, chunks, visitors, weighting, probing=probing)
        sums = total([visitor.fitted for visitor in visitors], held)
        for visitor in visitors:
            visitor.close()
        return sums, reduce(operator.add, (visitor.scores for visitor in visitors))

    if not quick:
        found = [
            visit(
                [
                    ExactScores(problem, batches, fitted, run, runs)
                    for fitted in problem.accumulators(request, None)
                ],
                counted(problem.recording.chunks(chunk_frames(problem), rows), len(rows), "scanning"),
            )
            for batches in passes(problem, positions)
        ]
        return found[0][0], Scores.joined([scores for _, scores in found])
    # The fitted sources come last, to scale what the maps show of them.
    sources = problem.model.unknowns.value(request.theta, "position", problem.design.sources)
    positions = np.vstack([positions, sources])
    field, parts = Field(problem, request.theta, positions), problem.accumulators(request, probing)
    shape = (runs, len(positions), len(request.theta))
    visitors = [QuickScores(field, Scores.empty(*shape), one, run) for one in parts]
    sums, scores = visit(visitors, problem.stream(rows, "scanning"))
    if sums.groups.ndim:
        np.add.at(
            scores.fitted_score,
            np.minimum(np.arange(GROUPS) * group_size(frames) // run, runs - 1),
            sums.groups,
        )
    return sums, scores
