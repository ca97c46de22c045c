"""Keys that an observer has left out. Their defaults are the paper's, and no other instrument's."""

from typing import Any

from millispeckle.config.base import Section
from millispeckle.config.experiment import Experiment, Filter
from millispeckle.errors import InputError


def is_simulation(experiment: Experiment) -> bool:
    """Whether it says what to simulate. Its defaults then made the frames, and are true of them."""
    aberration, extended = experiment.aberration, experiment.extended
    truths = aberration.truth, aberration.truth_imag, extended and (extended.ring or extended.image)
    paper = experiment.physics == "paper" or experiment.weights == "truth"
    return not experiment.observed and bool(experiment.sources or any(truths) or paper)


def states(experiment: Experiment, key: str) -> bool:
    """Whether the value of a dotted key is known to be true of the frames."""
    if is_simulation(experiment):
        return True
    camera, observed = experiment.camera, experiment.observed
    # Reading the frames fills these two in.
    if key == "observed.lag_frames":
        return bool(observed and observed.lag_frames)
    if key == "camera.star" and observed and camera.star:
        return (2 * camera.star.y + 1, 2 * camera.star.x + 1) != camera.shape
    section: Any = experiment
    for name in key.split("."):
        if not isinstance(section, Section) or name not in section.model_fields_set:
            return False
        section = getattr(section, name)
    return True


def states_scale(experiment: Experiment) -> bool:
    """Whether either key gives the camera's."""
    return states(experiment, "camera.sampling") or bool(experiment.camera.plate_scale_mas)


def needs_survey(experiment: Experiment) -> bool:
    """Whether frames with a sensor's record lack the scale or the coronagraph, where no fit can start."""
    if not experiment.observed or experiment.alone or experiment.coronagraph.matrix:
        return False
    return not (states_scale(experiment) and states(experiment, "coronagraph"))


def star_prior(experiment: Experiment) -> float | None:
    """`star_flux_sigma`, unless it is the error of what `psf` gives."""
    return None if experiment.psf and not states(experiment, "star_flux") else experiment.star_flux_sigma


def completed(experiment: Experiment) -> Experiment:
    """With what is left out set to be learnt, where a good fit could hide that its default is wrong.

    The others show as a poor fit, after which `fit.amending` learns them.
    """
    if is_simulation(experiment):
        return Experiment.from_dict(experiment.model_dump())
    _check_wavelength(experiment)
    if experiment.alone:
        return experiment
    fit, channels = experiment.fit, experiment.channels
    if not (states(experiment, "star_flux") or (channels and all(one.star_flux for one in channels))):
        fit = fit.replace(star_flux=True)
    # A learnt halo takes up the light that a pixel's area smooths away, and the fluxes lose it.
    if experiment.learns_sensor() and not states(experiment, "camera.pixel_fill"):
        fit = fit if experiment.calibrates("blur") else fit.replace(**experiment.calibrating("blur")["fit"])
    return experiment.replace(fit=fit)


def _check_wavelength(experiment: Experiment) -> None:
    """Frames show angles in λ/D and phases in radians, and so cannot tell it."""
    needs = {
        "the aberration in nm": experiment.observed and experiment.aberration.modes and not experiment.alone,
        "angles in mas": experiment.pupil.diameter_m,
        "the channels' images": experiment.channels,
        "the filter's curve": isinstance(experiment.bandwidth, Filter),
    }
    if not states(experiment, "wavelength_nm") and (what := [name for name, used in needs.items() if used]):
        raise InputError(
            f"wavelength_nm: it is left out, yet {what[0]} would rest on it, and the frames cannot tell it; "
            "add the science wavelength, such as `wavelength_nm: 1650`"
        )
