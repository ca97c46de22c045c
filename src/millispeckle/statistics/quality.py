"""How far an estimator's fits can be trusted: one judgement for the page, the table and the console."""

from enum import StrEnum

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.config.experiment import PAPER_ESTIMATORS, Experiment

_DIAGNOSIS = ("does not describe the data", "less noisy than the model expects")
_SYMPTOMS = (*_DIAGNOSIS, "is the likeliest reason", "left out as outliers")


class Quality(StrEnum):
    GOOD = "good"
    MIXED = "mixed"
    """Some realizations failed or are poor, though at least half of those that converged are good."""
    POOR = "poor"
    FAILED = "not converged"
    DELIBERATE = "deliberate misfit"

    @property
    def withheld(self) -> bool:
        """Whether the numbers must not be given as a result."""
        return self in (Quality.POOR, Quality.FAILED)


def usable(fits: xr.Dataset) -> Array:
    """Which realizations count towards the statistics."""
    return fits["converged"].values.astype(bool) & np.isfinite(fits["estimate"].values).all(axis=-1)


def mostly_good(fits: xr.Dataset) -> bool:
    """Whether at least half of the fits that converged describe the data."""
    good = fits["good_fit"].values[usable(fits)]
    return bool(len(good) and good.mean() >= 0.5)


def grade(fits: xr.Dataset, experiment: Experiment, estimator: str) -> Quality:
    """Of one estimator's fits, stacked over `realization`."""
    if not usable(fits).any():
        return Quality.FAILED
    if misfits(experiment, estimator):
        return Quality.DELIBERATE
    if not mostly_good(fits):
        return Quality.POOR
    return Quality.GOOD if usable(fits).all() and fits["good_fit"].all() else Quality.MIXED


def misfits(experiment: Experiment, estimator: str) -> list[str]:
    """What a simulation puts into its frames and keeps from this estimator."""
    if experiment.observed:
        return []
    aberration, fitted = experiment.aberration, experiment.fitted_positions
    lit = {(source.x, source.y) for source in experiment.sources if np.any(source.flux)}
    unfitted = len(lit) > len(fitted) if experiment.fit.positions else lit - set(fitted)
    simplified = experiment.physics == "paper"
    causes = {
        "a source lies where no flux is fitted": unfitted and not experiment.extended,
        "the paper's model lacks the full physics of these frames": (
            estimator in PAPER_ESTIMATORS and not simplified
        ),
        "the frames have the paper's simplifications, and the fit has not": (
            estimator not in PAPER_ESTIMATORS and simplified
        ),
        "the fit ignores the sensor's error": (
            experiment.sensor and not experiment.corrected_sensor(estimator)
        ),
        "the drift is not fitted": aberration.drift and aberration.drift.truth and not aberration.drift.fit,
        "the amplitude errors are not fitted": any(aberration.truth_imag or ()) and not aberration.complex,
        "the camera's true geometry is not calibrated": (
            experiment.camera.truth and not experiment.fit.calibrate
        ),
    }
    return [text for text, applies in causes.items() if applies]


def is_diagnosis(warning: str) -> bool:
    """Whether this is the line in which a fit says why it is poor."""
    return any(words in warning for words in _DIAGNOSIS)


def is_symptom(warning: str) -> bool:
    """Whether a model that is wrong on purpose would bring this warning."""
    return any(words in warning for words in _SYMPTOMS)
