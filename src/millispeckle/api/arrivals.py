"""Camera frames with their wavefronts, from folders that are still being written."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.loading import input_paths
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import InputError
from millispeckle.files import paths
from millispeckle.frames.calibration import CalibratedFrames
from millispeckle.frames.detector import resolve_camera, settings_of
from millispeckle.frames.timing import match_file
from millispeckle.recording import take
from millispeckle.wavefronts.ingest import open_wavefronts

STILL_SECONDS = 10
"""A folder's last file is whole once a later one appears, or once it has not changed for so long."""
_BLOCK = 512  # camera frames
_JITTER = 0.1  # of a sensor frame

Listing = dict[str, list[Path]]


def finished_files(experiment: Experiment, source: WavefrontSource) -> Listing:
    """Of each path that may grow with the sequence. One that has no file yet has an empty list."""
    observed, listing = settings_of(experiment), Listing()
    for path in (observed.path, *(path for _, path in input_paths([source, observed.timestamps]))):
        listing[path] = []
        with suppress(InputError, OSError):
            files = paths.expand(path)
            listing[path] = (
                files[:-1] if abs(time.time() - files[-1].stat().st_mtime) < STILL_SECONDS else files
            )
    return listing


@contextmanager
def reading_only(listing: Listing) -> Iterator[None]:
    """Every reader sees these files, and none that come meanwhile."""
    token = paths.listings.set(listing)
    try:
        yield
    finally:
        paths.listings.reset(token)


def arrivals(experiment: Experiment, source: WavefrontSource, first: int) -> Iterator[tuple[Array, Array]]:
    """Blocks of frames and phase, from camera frame `first` to the last that the sensor's record covers.

    A frame with no wavefront is NaN, so that the count of frames so far says where to go on.
    """
    experiment = resolve_camera(experiment)
    frames, sensor = CalibratedFrames(experiment), open_wavefronts(source, experiment, 0)
    pairs, _ = match_file(experiment, frames.raw, [], np.zeros(len(sensor), bool), sensor.times, sensor.marks)
    index = _whole_frames(pairs.index, pairs.weight, experiment)
    for start in range(first, int(pairs.numbers[-1]) + 1, _BLOCK):
        wanted = np.arange(start, min(start + _BLOCK, pairs.numbers[-1] + 1))
        rows = np.searchsorted(pairs.numbers, wanted)
        phase = take(sensor, index[rows].ravel())
        alive = np.reshape(phase.any(axis=(1, 2)), index[rows].shape).all(axis=1)
        images = np.array(take(frames, wanted))
        images[~alive | (pairs.numbers[rows] != wanted)] = np.nan
        yield images, phase


def _whole_frames(index: Array, weight: Array, experiment: Experiment) -> Array:
    """(camera frame, k): the sensor frames that make most of each exposure."""
    depth = experiment.camera.exposure_frames
    most = np.sort(np.argsort(-weight, axis=1, kind="stable")[:, :depth], axis=1)
    rest = depth * (1 - np.take_along_axis(weight, most, 1).sum(axis=1))
    # A fit that learns the lag takes up a steady fraction of a frame.
    allowed = _JITTER + (np.median(rest) if experiment.calibrates("lag") or experiment.learns_sensor() else 0)
    if most.shape[1] < depth or np.quantile(rest, 0.9) > allowed:
        raise InputError(
            f"observed: each exposure must span {depth} whole sensor frames to be followed; "
            "set camera.exposure_frames, add `lag` to fit.calibrate, or use `millispeckle run`"
        )
    return np.take_along_axis(index, most, 1)
