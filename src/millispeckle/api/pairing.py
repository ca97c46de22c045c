"""Pairing the frames and the phase that users hand in."""

from dataclasses import replace
from typing import Any

import numpy as np

from millispeckle.api.frames import check_has_record, pair
from millispeckle.api.inputs import frames_cube, phase_cube
from millispeckle.config.experiment import Experiment
from millispeckle.errors import InputError, warn
from millispeckle.instrument.parts import Instrument
from millispeckle.recording import Computed, Recording, exposure_index


def for_plain_arrays(experiment: Experiment) -> Experiment:
    """They are already calibrated, cut out and matched. Pixels still count as `camera.star` did."""
    if not (observed := experiment.observed):
        return experiment
    corner = observed.corner if observed.corner and observed.corner.from_star else None
    return experiment.replace(observed=observed.replace(lag_frames=0, corner=corner))


def record(frames: Any, phase: Any, instrument: Instrument) -> tuple[Recording, Instrument]:
    """Pair frames with phase. Frames from `read_frames` bring their own timing, window and star position."""
    experiment = instrument.experiment
    check_has_record(phase, experiment)
    if "observed" in getattr(frames, "attrs", {}):
        return pair(frames, phase, instrument)
    instrument = instrument.varied(for_plain_arrays(experiment))
    sensed, images = phase_cube(phase, instrument), frames_cube(frames, experiment)
    depth = experiment.camera.exposure_frames
    index = exposure_index(sensed.shape[0], depth)
    if sensed.shape[0] // depth != images.shape[0]:
        raise InputError(
            f"frames: {images.shape[0]} camera frames for {sensed.shape[0]} sensor frames, at {depth} to an "
            "exposure; cut them to the same span of time, or set camera.exposure_frames"
        )
    dead = getattr(phase, "coords", {}).get("dead")
    if dead is None or not dead.any():
        return Recording(sensed, images, index), instrument
    lost = dead.values if index is None else dead.values[index].any(axis=1)
    warn(f"phase: {lost.sum()} camera frames fall on dead sensor frames, and are left out")
    hidden = np.where(lost, np.nan, 0).astype(np.float32).reshape(-1, *(1,) * (images.ndim - 1))
    masked = Computed(images.shape, lambda start, stop: np.asarray(images[start:stop]) + hidden[start:stop])
    recording = Recording(sensed, masked, index)
    return replace(recording, clock=replace(recording.timing, dead=dead.values)), instrument
