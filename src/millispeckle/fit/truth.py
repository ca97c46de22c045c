"""The true values of a simulation's unknowns."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.fit.design import Design
from millispeckle.instrument.aberration import build_basis, true_aberration, true_coefficients, true_map
from millispeckle.instrument.sky import build_timeline, true_sources
from millispeckle.optics.bases.frame import project
from millispeckle.solver.unknowns import Unknowns
from millispeckle.wavefronts.pupil import build_pupil


def true_theta(design: Design, unknowns: Unknowns, by_mode: bool = False) -> Array:
    """A map counts by its projection on the modes, and a drift that is not fitted by its mean."""
    experiment, theta = design.experiment, unknowns.start.copy()
    positions, fluxes = true_sources(experiment)
    points = len(experiment.sources)
    for part, fitted, members in (
        ("flux", design.sources, slice(points)),
        ("sky", design.sky.positions if design.sky else None, slice(points, None)),
    ):
        if fitted is not None:
            same = np.abs(positions[members, None] - fitted).max(axis=-1) < 1e-9
            theta[unknowns[part]] = fluxes[:, members] @ same
    if "position" in unknowns and points:
        nearest = np.linalg.norm(design.sources[:, None] - positions[:points], axis=-1).argmin(axis=1)
        theta[unknowns["position"]], theta[unknowns["flux"]] = positions[nearest], fluxes[:, nearest]
    a = _coefficients(design, by_mode)
    products = np.outer(a[0], a[0].conj()) if "product" in unknowns else np.zeros((0, 0))
    for part, values in (
        ("coefficient", a.real),
        ("coefficient_imag", a.imag),
        ("product", products[np.triu_indices(len(products))].real),
        ("product_imag", products[np.triu_indices(len(products), 1)].imag),
    ):
        if part in unknowns:
            theta[unknowns[part]] = values
    return theta


def _coefficients(design: Design, by_mode: bool) -> Array:
    experiment, pupil, frame = design.experiment, design.pupil, design.frame
    if by_mode:
        a = true_coefficients(experiment, design.basis) + frame.to_modes @ project(
            frame, true_map(experiment, pupil), pupil
        )
    else:
        a = project(frame, true_aberration(experiment, pupil, design.basis), pupil)
    if len(a) == design.knots:
        return a
    timeline = build_timeline(experiment.model_copy(update={"rotation": None}), (0, 255))
    return timeline.splines(np.arange(256)).mean(axis=0)[None] @ a


def true_parameters(experiment: Experiment, estimator: str) -> dict[str, float]:
    """By the names of a fit's `parameter`; NaN where the truth is not known."""
    design = Design.of(experiment, estimator)
    unknowns = design.unknowns(by_mode=True)
    values = (
        np.full(len(unknowns), np.nan) if experiment.observed else true_theta(design, unknowns, by_mode=True)
    )
    if "blind_variance" in unknowns:
        values[unknowns["blind_variance"]] = np.nan
    return dict(zip(unknowns.names, values.tolist(), strict=True))


def true_aberration_nm(experiment: Experiment) -> Array:
    """(y, x): the true phase as optical path, averaged over time as the fitted map is."""
    pupil = build_pupil(experiment.pupil)
    knots = true_aberration(experiment, pupil, build_basis(experiment, pupil)).real
    timeline = build_timeline(experiment.model_copy(update={"rotation": None}), (0, 255))
    phase = np.tensordot(timeline.splines(np.arange(256)).mean(axis=0), knots, 1)
    return phase * experiment.wavelength_nm / (2 * np.pi)
