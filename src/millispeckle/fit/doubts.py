"""Reasons not to take a fit at face value."""

import numpy as np

from millispeckle.fit.problem import Problem
from millispeckle.fit.reported import Reported
from millispeckle.solver.covariance import FEWEST_GROUPS
from millispeckle.solver.goodness import Goodness
from millispeckle.solver.steps import Solution

_LOOSE = 0.3  # of the wide prior's width: an unknown with a larger error bar is not determined
_FAINT_SHARE = 0.02  # of a mode's speckles, on the camera
_MOST_NAMES = 12


def doubts(problem: Problem, solution: Solution, reported: Reported, quality: Goodness) -> list[str]:
    """A line for each, the gravest first."""
    found = []
    if not solution.converged:
        found.append(
            f"the fit did not converge in {solution.iterations} steps; "
            "check the model, or raise fit.max_iterations"
        )
    if quality.complaint:
        found.append(quality.complaint)
    if loose := _undetermined(problem, reported):
        found.append(
            f"the data cannot determine {_listed(loose)}, as with piston or duplicates. A wide prior holds "
            "them, and their error bars say so; drop them from the fit"
        )
    names = problem.design.basis.names
    outside = [f"a_{k} ({names[k]})" for k in np.flatnonzero(problem.shares_on_camera < _FAINT_SHARE)]
    outside = [name for name in outside if name not in loose]
    if outside and problem.experiment.aberration.prior_rms is None:
        found.append(
            f"the speckles of {_listed(outside)} fall beyond the camera, so only the turbulence brings them "
            "into view, and their error bars are wide; drop them or set aberration.prior_rms"
        )
    if problem.model.correlated and len(problem.recording) < FEWEST_GROUPS:
        found.append(f"with under {FEWEST_GROUPS} frames the error bars miss part of the sensor's error")
    return [f"{problem.design.estimator}: {message}" for message in found]


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")


def _undetermined(problem: Problem, reported: Reported) -> list[str]:
    unknowns, frame = reported.unknowns, problem.design.frame
    labels, loose = list(unknowns.names), reported.sigma / unknowns.width
    dependent = np.diag(frame.unknowable) * frame.rms**2 > 1e-3
    for part in filter(unknowns.__contains__, ("coefficient", "coefficient_imag")):
        for places in unknowns[part]:
            loose[places] = np.maximum(loose[places] * frame.rms, dependent)
            for place, name in zip(places, problem.design.basis.names, strict=True):
                labels[place] += f" ({name})"
    for part in filter(unknowns.__contains__, ("product", "product_imag")):
        loose[unknowns[part]] = 0
    return [labels[place] for place in np.flatnonzero(loose > _LOOSE)]
