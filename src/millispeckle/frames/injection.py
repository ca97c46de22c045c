"""Companions added to real frames. Each is a copy of the frame itself, so it owes nothing to the model."""

from collections.abc import Sequence

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.observed import Injected
from millispeckle.errors import InputError
from millispeckle.frames.turning import field_turn


def field_angles(experiment: Experiment, frames: int) -> Array:
    """By how much a companion has turned in each of the file's frames."""
    table, swing = field_turn(experiment, frames)
    if swing and (experiment.frames or experiment.first_frame):
        raise InputError(
            "observed.inject: `rotation.span_deg` spans the frames that are fitted, and these are only a "
            "part of the file; give each frame's angle in `rotation.path`"
        )
    return (swing or 0) * np.linspace(-0.5, 0.5, frames) if table is None else table


def with_companions(frames: Array, companions: Sequence[Injected], angles: Array) -> Array:
    """(frame, ..., y, x) with a shifted, dimmed copy of each frame added. NaN stays where it was."""
    out = frames.astype(np.float32)
    for place in np.ndindex(frames.shape[:-2]):
        known = np.isfinite(frames[place])  # each by its own median, so that no frame depends on the others
        image = np.where(known, frames[place], np.median(frames[place][known]) if known.any() else 0)
        for companion in companions:
            offset = complex(companion.x, companion.y) * np.exp(1j * angles[place[0]])
            shifted = scipy.ndimage.shift(image, (offset.imag, offset.real), order=5, mode="nearest")
            out[place] += companion.contrast * shifted
    return out
