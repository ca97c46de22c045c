"""Reasons not to take a fit at face value."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.diagnosis import Diagnosis
from millispeckle.fit.left_out import listed
from millispeckle.fit.problem import Problem
from millispeckle.instrument.parts import Instrument
from millispeckle.model.effects.surface import SurfaceEffect
from millispeckle.model.estimates import Estimates
from millispeckle.model.scene import point_imager
from millispeckle.optics.imaging import intensity
from millispeckle.solver.covariance import FEWEST_GROUPS
from millispeckle.solver.goodness import Goodness
from millispeckle.solver.steps import Solution

_LOOSE = 0.3  # of the wide prior's width: an unknown with a larger error bar is not determined
_FAINT_SHARE = 0.02  # of a mode's speckles, on the camera
_MOST_NAMES = 12


def caveats(
    problem: Problem, solution: Solution, estimates: Estimates, quality: Goodness, diagnosis: Diagnosis
) -> list[str]:
    """A line for each, the gravest first."""
    found, instrument = diagnosis.lines(quality), problem.design.instrument
    if not solution.converged:
        found.append(
            f"the fit did not converge in {solution.iterations} steps; "
            "check the model, or raise fit.max_iterations"
        )
    if loose := _undetermined(problem, estimates):
        found.append(
            f"the data cannot determine {listed(loose, most=_MOST_NAMES)}, as with piston or duplicates. "
            "A wide prior holds them, and their error bars say so; drop them from the fit"
        )
    if problem.experiment.aberration.prior_rms is None:
        names = instrument.basis(auto=False).names
        shares = instrument.once(lambda: _shares_on_camera(instrument), "shares", problem.experiment)
        outside = [f"a_{k} ({names[k]})" for k in np.flatnonzero(shares < _FAINT_SHARE)]
        if outside := [name for name in outside if name not in loose]:
            found.append(
                f"the speckles of {listed(outside, most=_MOST_NAMES)} fall beyond the camera, so only the "
                "turbulence brings them into view, and their error bars are wide; drop them or set "
                "aberration.prior_rms"
            )
    if problem.model.correlated and not problem.allows and len(problem.recording) < FEWEST_GROUPS:
        found.append(f"with under {FEWEST_GROUPS} frames the error bars miss part of the sensor's error")
    return found


def _shares_on_camera(instrument: Instrument) -> Array:
    """For each listed mode, the share of its speckles that the camera sees in the widest channel."""
    imager = point_imager(instrument, channel=int(np.argmin(instrument.experiment.wavelengths))).unblocked
    fields = (
        imager.geometry.cast(instrument.pupil * mode[None]) for mode in instrument.basis(auto=False).maps
    )
    light = np.array([intensity(imager.towards()(field)).sum() for field in fields])
    return light / instrument.frame().rms[: len(light)] ** 2


def _undetermined(problem: Problem, estimates: Estimates) -> list[str]:
    unknowns = estimates.unknowns
    labels, loose = list(unknowns.names), estimates.sigma / unknowns.width
    for surface in (effect for effect in problem.design.fitted if isinstance(effect, SurfaceEffect)):
        frame = surface.frame
        dependent = np.diag(frame.unknowable) * frame.rms**2 > 1e-3
        for places in (places for part in surface.parts for places in unknowns[part]):
            loose[places] = np.maximum(loose[places] * frame.rms, dependent)
            for place, name in zip(places, surface.basis.names, strict=True):
                labels[place] += f" ({name})"
    for part in filter(unknowns.__contains__, ("product", "product_imag")):
        loose[unknowns[part]] = 0
    return [labels[place] for place in np.flatnonzero(loose > _LOOSE)]
