"""The coronagraph of a config. Its files are read once, however many wavelengths and geometries follow."""

from collections.abc import Callable
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config import instrument
from millispeckle.config.experiment import Experiment
from millispeckle.config.files import ArrayFile, open_file
from millispeckle.errors import InputError
from millispeckle.optics.coronagraphs.base import Coronagraph, Geometry
from millispeckle.optics.coronagraphs.lyot import Lyot
from millispeckle.optics.coronagraphs.matrix import Matrix
from millispeckle.optics.coronagraphs.perfect import Perfect
from millispeckle.optics.coronagraphs.vortex import Vortex
from millispeckle.wavefronts.pupil import build_mask, build_stop

Maker = Callable[[Geometry], Coronagraph]


def _lyot(settings: instrument.Lyot, experiment: Experiment) -> Maker:
    pixels = experiment.pupil.pixels
    apodizer = np.ones((pixels, pixels))
    if settings.apodizer:
        apodizer = build_mask(settings.apodizer, experiment.pupil, "coronagraph.lyot.apodizer")
    if 2 * settings.mask_radius * experiment.wavelength_nm / min(experiment.wavelengths) >= pixels:
        raise InputError(
            f"coronagraph.lyot.mask_radius: {settings.mask_radius:g} λ/D covers all that {pixels} pupil "
            "samples can describe; lower it or raise pupil.pixels"
        )
    stop = build_stop(settings.stop, experiment.pupil, "coronagraph.lyot.stop")
    mask = (settings.mask_radius, settings.mask_transmission, settings.mask_sampling)
    return lambda geometry: Lyot(geometry, apodizer, stop, *mask)


def _vortex(settings: instrument.Vortex, experiment: Experiment) -> Maker:
    stop = build_stop(settings.stop, experiment.pupil, "coronagraph.vortex.stop")
    return lambda geometry: Vortex(geometry, settings.charge, stop)


def _matrix(settings: ArrayFile, experiment: Experiment) -> Maker:
    stored = open_file(settings, "coronagraph.matrix")
    camera, pixels = experiment.camera.shape, experiment.pupil.pixels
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
    return lambda geometry: Matrix(geometry, values.reshape(flat))


CORONAGRAPHS: dict[str, Callable[[Any, Experiment], Maker]] = {
    "perfect": lambda *_: Perfect,
    "none": lambda *_: Coronagraph,
    "lyot": _lyot,
    "vortex": _vortex,
    "matrix": _matrix,
}


def coronagraph_maker(experiment: Experiment) -> Maker:
    """What builds the experiment's coronagraph for a geometry."""
    kind, settings = experiment.coronagraph.choice
    return CORONAGRAPHS[kind](settings, experiment)


def last_pupil(experiment: Experiment, pupil: Array) -> Array:
    """The aperture through which light leaves for the camera: the stop, where there is one."""
    kind, settings = experiment.coronagraph.choice
    stop = getattr(settings, "stop", None)
    return pupil if stop is None else build_stop(stop, experiment.pupil, f"coronagraph.{kind}.stop")
