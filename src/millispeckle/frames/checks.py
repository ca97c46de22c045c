"""What can be found wrong with observed frames before any is read."""

import numpy as np

from millispeckle.config.experiment import Experiment
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.frames.calibration import frames_gain
from millispeckle.frames.detector import open_frames, resolve_camera, settings_of
from millispeckle.frames.maps import MAPS, open_map
from millispeckle.frames.timing import camera_times, match_frames
from millispeckle.wavefronts.ingest import open_wavefronts


def check_maps(experiment: Experiment) -> None:
    """Open the dark, the flat and the masks of an experiment whose camera is resolved."""
    settings, frames = settings_of(experiment), open_frames(experiment)
    frames_gain(frames, experiment, [])
    for name in MAPS:
        open_map(name, frames, settings)


def check_observed(experiment: Experiment, sensor_frames: int, source: WavefrontSource | None = None) -> int:
    """Raise `InputError` at the first mistake that headers and timestamps show.

    `sensor_frames` counts the wavefronts in use. Timestamps are matched only where their `source` is given.
    Returns how many camera frames there are up to the last one that is matched.
    """
    experiment = resolve_camera(experiment)
    check_maps(experiment)
    frames = open_frames(experiment)
    times, sensor_times, marks = camera_times(experiment, frames, []), None, None
    if times is not None:
        if source is None:
            return len(frames)
        sensor = open_wavefronts(source, experiment, seed=0)
        sensor_times, marks = sensor.times, sensor.marks
    numbers, dead = np.arange(len(frames)), np.zeros(sensor_frames, bool)
    return int(match_frames(experiment, numbers, times, dead, sensor_times, marks)[0].numbers[-1]) + 1
