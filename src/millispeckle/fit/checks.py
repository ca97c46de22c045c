"""Finding an experiment's mistakes before any job starts."""

from millispeckle.config.experiment import Experiment
from millispeckle.instrument.aberration import build_basis, true_aberration
from millispeckle.instrument.imagers import build_imagers
from millispeckle.instrument.sky import build_timeline, true_sources


def check_experiment(experiment: Experiment, frames: int = 1) -> None:
    """Build all that the simulator and each estimator will, for that many camera frames."""
    from millispeckle.fit.design import Design
    from millispeckle.fit.sensor import sensor_errors

    pupil = build_imagers(experiment)[0].geometry.pupil
    build_timeline(experiment, (0, frames - 1))
    sensor_errors(experiment, pupil)
    if not experiment.observed:
        true_aberration(experiment, pupil, build_basis(experiment, pupil))
        true_sources(experiment)
    for estimator in experiment.estimators:
        Design.of(experiment, estimator).unknowns()
