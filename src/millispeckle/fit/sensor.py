"""How far a fit can trust its account of the sensor."""

import numpy as np

from millispeckle.fit.problem import Problem
from millispeckle.model.estimates import Result
from millispeckle.model.view import ExactView
from millispeckle.solver.steps import Solution

_FRAMES = 128
_LITTLE = 0.1  # of the speckles


def sensor_verdict(share: float) -> tuple[dict[str, Result], list[str]]:
    """The fit's variables and any warnings, for a learnt sensor with that `explained_share`."""
    note = (
        f"the sensor's record explains only {share:.0%} of the speckles, so the error bars are wide; "
        "check its sign, orientation and lag, and that the files belong together"
    )
    result = Result((), share, "share of the speckles that the record explains")
    return {"explained_share": result}, [note] * (share < _LITTLE)


def explained_share(problem: Problem, solution: Solution) -> float:
    """The starlight whose field changes as the record says, over that and the halo."""
    terms, fields, halo = problem.model.at(solution.theta), [], []
    for chunk in problem.chunks(problem.spread(_FRAMES)):
        view = list(terms(chunk))[problem.shape[0] // 2].view
        assert isinstance(view, ExactView)
        waves = view.light.waves
        fields.append(waves[len(waves) // 2].beams[:, 0])
        halo.append(view.light.mean_halo.sum(axis=1))
    assert isinstance(view, ExactView)
    known = float(view.light.optics.pixels.collect(np.concatenate(fields).var(axis=0)).sum())
    return known / max(known + max(float(np.concatenate(halo).mean()), 0), 1e-300)
