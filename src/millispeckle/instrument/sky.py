"""Sources, extended emission and the timeline as arrays."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.files import open_file
from millispeckle.config.sky import Extended
from millispeckle.errors import InputError
from millispeckle.frames.turning import field_turn
from millispeckle.instrument.camera import camera_axes
from millispeckle.limits import MAX_SOURCES
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.optics.timeline import Timeline
from millispeckle.recording import Chunk

_SAMPLED_ANGLES = 32


def sky_grid(experiment: Experiment, extended: Extended) -> SkyGrid:
    """The cells between `inner` and `outer`."""
    outer = extended.outer or min(min(-axis[0], axis[-1]) for axis in camera_axes(experiment))
    if np.pi * (outer / extended.step) ** 2 > MAX_SOURCES:
        raise InputError(
            f"extended: the grid passes the limit of {MAX_SOURCES} cells; raise step or lower outer"
        )
    half = int(outer / extended.step + 1e-9)
    axis = extended.step * np.arange(-half, half + 1)
    radius = np.hypot.outer(axis, axis)
    columns, rows = np.nonzero((radius >= extended.inner - 1e-9) & (radius <= outer + 1e-9))
    if not len(rows):
        raise InputError("extended: no cell lies between inner and outer; widen the range or lower step")
    return SkyGrid(extended.step, axis, axis, rows, columns)


def true_emission(experiment: Experiment, extended: Extended) -> tuple[Array, Array]:
    """Positions (cell, xy) and fluxes of the simulated extended emission."""
    positions, fluxes = [np.zeros((0, 2))], [np.zeros(0)]
    if ring := extended.ring:
        cells = sky_grid(experiment, extended).positions
        profile = np.exp(-0.5 * ((np.hypot(*cells.T) - ring.radius) / ring.width) ** 2)
        if profile.max() < 0.01:
            raise InputError(
                "extended.ring: it misses the grid's cells; change its radius or width, or the grid"
            )
        positions.append(cells)
        fluxes.append(ring.flux * profile / profile.sum())
    if file := extended.image:
        stored = open_file(file, "extended.image", ndim=2)
        if np.prod(stored.shape) > 4 * MAX_SOURCES:
            raise InputError(f"extended.image: {file.path} has over {4 * MAX_SOURCES} cells; bin it down")
        image = np.nan_to_num(stored.read().astype(float))
        if (image < 0).any():
            raise InputError(f"extended.image: {file.path} has negative values; give photons per frame")
        columns, rows = np.nonzero(image.T)
        positions.append(
            (np.column_stack([columns, rows]) - (np.array(image.shape[::-1]) - 1) / 2) * extended.step
        )
        fluxes.append(image[rows, columns])
    return np.concatenate(positions), np.concatenate(fluxes)


def point_sources(experiment: Experiment) -> tuple[Array, Array]:
    """Positions (source, xy) and fluxes (channel, source) of the simulated point sources."""
    channels = len(experiment.wavelengths)
    positions = np.array([(source.x, source.y) for source in experiment.sources], float).reshape(-1, 2)
    fluxes = np.array([np.broadcast_to(source.flux, channels) for source in experiment.sources], float)
    fluxes = fluxes.reshape(-1, channels).T
    check_reach(positions, experiment, "sources")
    return positions, fluxes


def check_reach(positions: Array, experiment: Experiment, key: str) -> None:
    """Refuse positions that the pupil's sampling would fold back towards the star."""
    limit = experiment.pupil.pixels / 2 * min(experiment.wavelengths) / experiment.wavelength_nm
    if np.abs(positions).max(initial=0) > limit:
        raise InputError(
            f"{key}: a position lies beyond the {limit:g} λ/D that {experiment.pupil.pixels} pupil samples "
            "describe; give positions in λ/D, or raise pupil.pixels"
        )


def build_timeline(experiment: Experiment, span: tuple[int, int], drifting: bool = True) -> Timeline:
    """For camera frames numbered from span[0] to span[1]."""
    drift = experiment.aberration.drift
    knots, degree = (drift.knots, min(drift.degree, drift.knots - 1)) if drift and drifting else (1, 0)
    return Timeline(span, *field_turn(experiment, span[1] + 1), knots, degree)


def sampled_angles(experiment: Experiment, span: tuple[int, int]) -> Array:
    """Parallactic angles from across the sequence."""
    numbers = np.linspace(*span, _SAMPLED_ANGLES).round().astype(int)
    angles = build_timeline(experiment, span).angles(Chunk(numbers, numbers, np.zeros(0)))
    return np.zeros(1) if angles is None else angles
