"""Where the camera's pixels lie on the sky, and the precision of what falls on them."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.plausible import check_wavelengths
from millispeckle.errors import InputError

# Beyond this many star photons in all, single precision's rounding nears the error bars.
_SINGLE_PRECISION_PHOTONS = 1e12


def star_pixel(experiment: Experiment) -> Array:
    """(x, y) of the star, in the pixels of the fitted window."""
    (rows, columns), star = experiment.camera.shape, experiment.camera.star
    return np.array((star.x, star.y) if star else ((columns - 1) / 2, (rows - 1) / 2), float)


def window_corner(experiment: Experiment) -> Array:
    """(x, y) of the window's first pixel on the detector."""
    corner = experiment.observed.corner if experiment.observed else None
    return np.array((corner.x, corner.y) if corner else (0, 0))


def camera_axes(
    experiment: Experiment, star: Array | None = None, sampling: float = 0
) -> tuple[Array, Array]:
    """The camera's rows and columns, in λ/D from the star. By default the geometry is the config's."""
    (rows, columns), (x, y) = experiment.camera.shape, star_pixel(experiment) if star is None else star
    sampling = sampling or experiment.sampling
    return (np.arange(rows) - y) / sampling, (np.arange(columns) - x) / sampling


def camera_reach(experiment: Experiment) -> tuple[float, float]:
    """How far the camera sees along x and along y, in λ/D at its shortest channel."""
    scale = experiment.wavelength_nm / min(experiment.wavelengths)
    along_y, along_x = (scale * float(np.abs(axis).max()) for axis in camera_axes(experiment))
    return along_x, along_y


def check_camera(experiment: Experiment) -> None:
    """Refuse a camera that sees angles which the pupil's sampling folds back towards the star."""
    check_wavelengths(experiment)
    reach, pixels = max(camera_reach(experiment)), experiment.pupil.pixels
    if reach > pixels / 2:
        raise InputError(
            f"camera: the frame reaches {reach:.1f} λ/D from the star, but {pixels} pupil samples "
            f"describe only {pixels / 2:g}; raise pupil.pixels, lower camera.pixels, or check the sampling"
        )


def precision(experiment: Experiment, frames: int) -> type[np.floating]:
    """The type in which to propagate a sequence of that many frames."""
    if experiment.fit.precision == "auto":
        return np.float64 if sum(experiment.star_fluxes) * frames > _SINGLE_PRECISION_PHOTONS else np.float32
    return np.float64 if experiment.fit.precision == "double" else np.float32
