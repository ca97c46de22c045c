"""The true values of a simulation's unknowns."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.fit.design import Design
from millispeckle.instrument.parts import Instrument
from millispeckle.model.effects.aberration import Aberration
from millispeckle.solver.unknowns import Unknowns


def true_theta(design: Design, unknowns: Unknowns, by_mode: bool = False) -> Array:
    """Where no effect says otherwise, the config's value is the true one."""
    theta = unknowns.start.copy()
    for effect in design.fitted:
        for part, values in effect.truth(by_mode).items():
            if part in unknowns:
                theta[unknowns[part]] = values
    return theta


def true_parameters(experiment: Experiment, estimator: str) -> dict[str, float]:
    """By the names of a fit's `parameter`; NaN where the truth is not known."""
    design = Design(experiment, estimator)
    unknowns = design.unknowns(by_mode=True)
    values = (
        np.full(len(unknowns), np.nan) if experiment.observed else true_theta(design, unknowns, by_mode=True)
    )
    return dict(zip(unknowns.names, values.tolist(), strict=True))


def true_aberration_nm(experiment: Experiment) -> Array:
    """(y, x): the true phase as optical path, averaged over time as the fitted map is."""
    aberration = Aberration(Instrument(experiment), None)
    return aberration.over_time(aberration.true_maps().real) * experiment.wavelength_nm / (2 * np.pi)
