"""How far a fit can trust its account of the sensor."""

import numpy as np

from millispeckle.fit.problem import Problem
from millispeckle.instrument.camera import camera_reach
from millispeckle.model.estimates import Estimates, Result
from millispeckle.model.view import ExactView
from millispeckle.solver.steps import Solution

_FRAMES = 128
_LITTLE = 0.1  # of the speckles
_WINGS = 4  # λ/D over which the turbulence spreads a speckle


def sensor_verdict(
    problem: Problem, solution: Solution, estimates: Estimates
) -> tuple[dict[str, Result], list[str]]:
    """The fit's variables, and any warnings."""
    if "response" not in estimates.unknowns:
        return {}, _blind_caveats(problem) if "blind_variance" in estimates.unknowns else []
    share, notes = _explained(problem, solution), []
    if share < _LITTLE:
        notes.append(
            f"the sensor's record explains only {share:.0%} of the speckles, so the error bars are wide; "
            "check its sign, orientation and lag, and that the files belong together"
        )
    return {"explained_share": Result((), share, "share of the speckles that the record explains")}, notes


def _blind_caveats(problem: Problem) -> list[str]:
    sensor, reach = problem.experiment.sensor, float(np.hypot(*camera_reach(problem.experiment)))
    assert sensor is not None and sensor.sensed_cycles is not None
    if sensor.sensed_cycles >= reach + _WINGS:
        return []
    return [
        f"`sensor.sensed_cycles`: phase just above {sensor.sensed_cycles:g} cycles scatters light onto the "
        f"camera, which reaches {reach:.1f} λ/D, so the fluxes are biased unless it has Kolmogorov's "
        "spectrum; write `sensor: {calibrate: true}`, which learns the spectrum"
    ]


def _explained(problem: Problem, solution: Solution) -> float:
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
