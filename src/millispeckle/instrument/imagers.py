"""An imager for each spectral channel."""

from collections.abc import Callable
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config import instrument
from millispeckle.config.experiment import Experiment
from millispeckle.config.files import ArrayFile
from millispeckle.errors import InputError
from millispeckle.optics.coronagraphs.base import Coronagraph, Geometry
from millispeckle.optics.coronagraphs.lyot import Lyot
from millispeckle.optics.coronagraphs.matrix import Matrix
from millispeckle.optics.coronagraphs.perfect import Perfect
from millispeckle.optics.imaging import Imager
from millispeckle.wavefronts.pupil import build_mask, build_pupil, build_stop

# Beyond this many star photons in all, single precision's rounding nears the error bars.
_SINGLE_PRECISION_PHOTONS = 1e12


def _lyot(geometry: Geometry, settings: instrument.Lyot) -> Coronagraph:
    pixels = geometry.pixels
    apodizer = np.ones((pixels, pixels))
    if settings.apodizer:
        apodizer = build_mask(settings.apodizer, pixels, "coronagraph.lyot.apodizer")
    if 2 * settings.mask_radius * geometry.scale >= pixels:
        raise InputError(
            f"coronagraph.lyot.mask_radius: {settings.mask_radius:g} λ/D covers all that {pixels} pupil "
            "samples can describe; lower it or raise pupil.pixels"
        )
    stop = build_stop(settings.stop, pixels)
    return Lyot(
        geometry, apodizer, stop, settings.mask_radius, settings.mask_transmission, settings.mask_sampling
    )


def _matrix(geometry: Geometry, settings: ArrayFile) -> Coronagraph:
    from millispeckle.files import open_array

    stored = open_array(settings.path, settings.variable, key="coronagraph.matrix")
    camera, pixels = (len(geometry.rho_y), len(geometry.rho_x)), geometry.pixels
    flat = (camera[0] * camera[1], pixels**2)
    shapes = [flat, (*camera, pixels, pixels)]
    if stored.shape not in shapes + [(2, *shape) for shape in shapes]:
        raise InputError(
            f"coronagraph.matrix: {settings.path} has shape {stored.shape}, not {flat} (camera pixels, pupil "
            "samples); transpose it, or set camera.pixels and pupil.pixels to match"
        )
    values = stored.read()
    if stored.shape not in shapes:
        values = values[0] + 1j * values[1]
    if not np.isfinite(values).all():
        raise InputError(f"coronagraph.matrix: {settings.path} holds NaN or infinity; write 0 there")
    return Matrix(geometry, values.reshape(flat))


CORONAGRAPHS: dict[str, Callable[[Geometry, Any], Coronagraph]] = {
    "perfect": lambda geometry, _: Perfect(geometry),
    "none": lambda geometry, _: Coronagraph(geometry),
    "lyot": _lyot,
    "matrix": _matrix,
}


def camera_axes(experiment: Experiment) -> tuple[Array, Array]:
    """The camera's rows and columns, in λ/D from the star."""
    rows, columns = experiment.camera.shape
    star = experiment.camera.star
    y, x = (star.y, star.x) if star else ((rows - 1) / 2, (columns - 1) / 2)
    return (np.arange(rows) - y) / experiment.sampling, (np.arange(columns) - x) / experiment.sampling


def precision(experiment: Experiment, frames: int) -> type[np.floating]:
    """The type in which to propagate a sequence of that many frames."""
    if experiment.fit.precision == "auto":
        return np.float64 if sum(experiment.star_fluxes) * frames > _SINGLE_PRECISION_PHOTONS else np.float32
    return np.float64 if experiment.fit.precision == "double" else np.float32


def build_imagers(experiment: Experiment, real: type[np.floating] = np.float32) -> list[Imager]:
    """One for each channel."""
    pupil = build_pupil(experiment.pupil)
    rho_y, rho_x = camera_axes(experiment)
    kind, settings = experiment.coronagraph.choice
    imagers = []
    for wavelength in experiment.wavelengths:
        scale = experiment.wavelength_nm / wavelength
        reach = scale * max(np.abs(rho_y).max(), np.abs(rho_x).max())
        if reach > len(pupil) / 2:
            raise InputError(
                f"camera: the frame reaches {reach:.1f} λ/D from the star, but {len(pupil)} pupil samples "
                f"describe only {len(pupil) / 2:g}; raise pupil.pixels, lower camera.pixels, or check the "
                "sampling"
            )
        geometry = Geometry(pupil, rho_y * scale, rho_x * scale, experiment.sampling / scale, scale, real)
        imagers.append(Imager(CORONAGRAPHS[kind](geometry, settings)))
    return imagers
