"""How the field turns, from whichever key says so."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.wavefronts.angles import read_angles


def field_turn(experiment: Experiment, frames: int) -> tuple[Array | None, float | None]:
    """In radians: the angles of at least so many frames, or else the whole of a steady turn."""
    rotation = experiment.rotation
    if rotation and rotation.site:
        from millispeckle.frames.dates import field_angles_from_dates

        return field_angles_from_dates(experiment), None
    if rotation and rotation.path:
        skipped = 0 if experiment.observed else experiment.first_frame // experiment.camera.exposure_frames
        return read_angles(rotation, rotation.path, skipped + frames)[skipped:], None
    steady = rotation.span_deg if rotation else None
    return None, None if rotation is None or steady is None else rotation.sign * np.radians(steady)
