"""The grid of the sensor's own files, for results that go back to it."""

from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.files import open_file
from millispeckle.config.wavefronts import BasisFile, WavefrontSource
from millispeckle.errors import InputError
from millispeckle.files import StoredArray
from millispeckle.optics.grid import annulus, pupil_grid
from millispeckle.wavefronts.axes import frames_first
from millispeckle.wavefronts.layout import match
from millispeckle.wavefronts.maps import maps_aperture
from millispeckle.wavefronts.orientation import orientation_matrix
from millispeckle.wavefronts.pupil import build_pupil
from millispeckle.wavefronts.screens import live_sample, sequence_aperture
from millispeckle.wavefronts.sources import open_telemetry


@dataclass(frozen=True)
class OwnGrid:
    """That of the screens or of the basis. Zernike coefficients and synthetic screens have the pupil's."""

    inside: Array
    """(y, x): the aperture."""
    own: Array
    """(xy, y, x): each pixel's place in D, along the file's own axes."""
    oriented: Array
    """The same, as the config turns and flips them."""
    modes: Array | None
    """(mode, y, x): the mirror's."""


def own_grid(source: WavefrontSource, experiment: Experiment) -> OwnGrid:
    """Reads a few frames, or the basis."""
    pupil, key = build_pupil(experiment.pupil), f"wavefronts.{experiment.wavefronts}"
    turn, own, modes = orientation_matrix(source), np.array(pupil_grid(len(pupil))), None
    inside, telemetry = annulus(len(pupil)) > 0, None if source.synthetic else open_telemetry(source, key)
    if telemetry and not isinstance(telemetry.basis, int):
        if isinstance(telemetry.basis, StoredArray):
            inside, modes = (
                maps_aperture(telemetry.basis, telemetry.mask, pupil, source),
                telemetry.basis.read(),
            )
        else:
            rows = range(experiment.first_frame, len(telemetry.values))
            inside = sequence_aperture(live_sample(telemetry.values, rows), telemetry.mask)
        spans = bool(experiment.pupil.mask and experiment.pupil.mask.diameter_pixels)
        places = match(inside, source, pupil, key, [], spans_grid=spans).places.reshape(-1, 2)
        affine = np.linalg.lstsq(np.c_[places, np.ones(len(places))], own.reshape(2, -1).T)[0]
        own = np.tensordot((affine @ turn).T, [*np.indices(inside.shape), np.ones(inside.shape)], 1)
    if experiment.correction and experiment.correction.modes:
        modes = _read_modes(experiment.correction.modes, inside)
    return OwnGrid(
        inside, own, np.tensordot(turn, own, 1), None if modes is None else np.nan_to_num(modes.real)
    )


def _read_modes(file: BasisFile, inside: Array) -> Array:
    key = "correction.modes"
    stored = open_file(file, key, ndim=3, arrange=frames_first(file.mode_axis, f"{key}.mode_axis", "modes"))
    if stored.shape[1:] != inside.shape:
        raise InputError(
            f"{stored.label} has maps of {stored.shape[1:]}, and the sensor's have {inside.shape}; "
            "give the mirror's modes on that grid"
        )
    return stored.read()
