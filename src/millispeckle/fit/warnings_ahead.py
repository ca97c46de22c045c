"""What can be said against a fit before it starts."""

import numpy as np

from millispeckle.config.experiment import Experiment
from millispeckle.config.plausible import check_wavelengths
from millispeckle.config.unstated import is_simulation
from millispeckle.errors import FitWarning, InputError, warn
from millispeckle.instrument.camera import camera_axes, camera_reach
from millispeckle.instrument.sky import sampled_angles
from millispeckle.optics.imaging import turn

_WINGS = 4  # λ/D over which the turbulence spreads a speckle


def warnings_ahead(experiment: Experiment, span: tuple[int, int], simulated: bool) -> list[str]:
    """For camera frames numbered from span[0] to span[1]."""
    notes, (rho_y, rho_x) = check_wavelengths(experiment), camera_axes(experiment)
    positions, margin = np.array(experiment.fitted_positions).reshape(-1, 2), 0.5 / experiment.sampling
    low, high = np.array([rho_x[0], rho_y[0]]) - margin, np.array([rho_x[-1], rho_y[-1]]) + margin
    places = turn(positions, sampled_angles(experiment, span))
    key = "sources" if experiment.fit_sources is None else "fit_sources"
    for index in np.flatnonzero(~((low <= places) & (places <= high)).all(axis=2).any(axis=0))[:3]:
        x, y = positions[index]
        notes.append(
            f"{key}[{index}]: ({x:g}, {y:g}) is off the camera, which spans {low[0]:.1f} to {high[0]:.1f} "
            f"λ/D in x and {low[1]:.1f} to {high[1]:.1f} in y, so only stray light tells its flux; give "
            "positions in λ/D from the star, not in pixels or mas, or widen camera.pixels"
        )
    return notes + _blind_near_camera(experiment, simulated)


def _blind_near_camera(experiment: Experiment, simulated: bool) -> list[str]:
    """A simulation may measure that bias. Other frames are refused."""
    sensor = experiment.corrected_sensor("exact") if "exact" in experiment.estimators else None
    reach = float(np.hypot(*camera_reach(experiment)))
    if not sensor or sensor.calibrate or (sensor.sensed_cycles or np.inf) >= reach + _WINGS:
        return []
    message = (
        f"`sensor.sensed_cycles`: phase just above {sensor.sensed_cycles:g} cycles scatters light onto the "
        f"camera, which reaches {reach:.1f} λ/D, so the fluxes are biased unless it has Kolmogorov's "
        "spectrum; write `sensor: {calibrate: true}`, which learns the spectrum"
    )
    if not simulated:
        raise InputError(message)
    return [message]


def warn_ahead(experiment: Experiment, span: tuple[int, int]) -> None:
    """Raise each as a `FitWarning`."""
    for note in warnings_ahead(experiment, span, is_simulation(experiment)):
        warn(note, FitWarning)
