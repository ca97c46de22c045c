"""What an experiment must have for a figure to be worth drawing."""

from millispeckle.config.experiment import Experiment


def simulated(experiment: Experiment) -> bool:
    return experiment.observed is None


def has_source(experiment: Experiment) -> bool:
    return simulated(experiment) and bool(experiment.sources)


def has_flaw(experiment: Experiment) -> bool:
    aberration = experiment.aberration
    truth = any(aberration.truth) if isinstance(aberration.truth, tuple) else aberration.truth
    return simulated(experiment) and bool(truth or (aberration.drift and aberration.drift.truth))


def repeated(experiment: Experiment) -> bool:
    return simulated(experiment) and experiment.realizations > 1 and has_unknowns(experiment)


def has_unknowns(experiment: Experiment) -> bool:
    return bool(experiment.fitted_positions or experiment.aberration.modes)


def drifts(experiment: Experiment) -> bool:
    return bool(experiment.aberration.drift and experiment.aberration.drift.fit)


def seeks_planet(experiment: Experiment) -> bool:
    sky = experiment.fitted_positions or experiment.extended
    return bool(experiment.observed or experiment.scan or (sky and "exact" in experiment.estimators))


def senses(experiment: Experiment) -> bool:
    return simulated(experiment) and bool(experiment.sensor) and has_unknowns(experiment)


def leaks(experiment: Experiment) -> bool:
    """One source, and one flux fitted somewhere else."""
    sources, fitted = experiment.sources, experiment.fitted_positions
    if len(sources) != 1 or len(fitted) != 1 or not (simulated(experiment) and sources[0].flux):
        return False
    free = experiment.fit.positions or experiment.channels or experiment.extended
    return not free and (sources[0].x, sources[0].y) != fitted[0]
