"""The pass over the frames in which a short or small search forms every trial source's exact image."""

import operator
from dataclasses import replace
from functools import reduce

from millispeckle.arrays import Array
from millispeckle.fit.maps import Scores
from millispeckle.fit.problem import Problem
from millispeckle.progress import counted
from millispeckle.search.scores import ExactScores, chunk_frames, passes
from millispeckle.solver.accumulator import total
from millispeckle.solver.steps import Request
from millispeckle.solver.sums import GROUPS, RUNS, Sums, group_size

_RUN_VALUES = 2**24  # runs of frames times positions


def map_pass(
    problem: Problem, request: Request, positions: Array, rows: range | None = None
) -> tuple[Sums, Scores]:
    """The fit's full sums over some rows, by default all, and the scores of (position, xy)."""
    frames, most = len(problem.recording), max(_RUN_VALUES // len(positions), RUNS)
    run = group_size(frames * max(1, GROUPS // 2 ** most.bit_length() * 2))
    request, runs = replace(request, full=True, fisher=True), -(-frames // run)
    rows, found = range(frames) if rows is None else rows, []
    for batches in passes(problem, positions):
        visitors = [
            ExactScores(problem, batches, one, run, runs) for one in problem.accumulators(request, None)
        ]
        chunks = counted(problem.recording.chunks(chunk_frames(problem), rows), len(rows), "scanning")
        held = problem.visit(request.theta, chunks, visitors, problem.screened(request))
        sums = total([visitor.fitted for visitor in visitors], held)
        found.append(reduce(operator.add, (visitor.scores for visitor in visitors)))
    return sums, Scores.joined(found)
