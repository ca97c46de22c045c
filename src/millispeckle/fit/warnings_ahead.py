"""What can be said against a fit before it starts."""

import numpy as np

from millispeckle.config.experiment import Experiment
from millispeckle.config.plausible import check_wavelengths
from millispeckle.errors import FitWarning, warn
from millispeckle.instrument.camera import camera_axes
from millispeckle.instrument.sky import sampled_angles
from millispeckle.optics.imaging import turn


def warnings_ahead(experiment: Experiment, span: tuple[int, int]) -> list[str]:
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
    return notes


def warn_ahead(experiment: Experiment, span: tuple[int, int]) -> None:
    """Raise each as a `FitWarning`."""
    for note in warnings_ahead(experiment, span):
        warn(note, FitWarning)
