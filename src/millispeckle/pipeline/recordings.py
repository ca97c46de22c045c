"""The recordings that stages work on, put together from the files of earlier stages."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from millispeckle.arrays import Array, Cube
from millispeckle.config.experiment import Experiment
from millispeckle.errors import InputError
from millispeckle.files.netcdf import open_cube
from millispeckle.optics.imaging import chunk_size
from millispeckle.pipeline.task import Task
from millispeckle.recording import Chunk, Recording, exposure_index
from millispeckle.simulation.noise import BLOCK, noisy
from millispeckle.wavefronts.store import open_phase

_HELD_VALUES = 2**23


def open_recording(
    task: Task, wavefronts: str, expected: str | None = None, observed: str | None = None
) -> Recording:
    """Observed frames with their wavefronts; or else the wavefronts of a simulation, without frames yet."""
    if observed:
        from millispeckle.frames import load_recording

        recording = load_recording(observed, wavefronts)
    else:
        recording = _live_exposures(wavefronts, task.experiment)
        if expected and task.experiment.weights == "truth":
            recording = replace(recording, truth=open_cube(expected, "frames"))
    return recording


def _live_exposures(wavefronts: str, experiment: Experiment) -> Recording:
    """An exposure that holds a dead sensor frame is neither simulated nor fitted."""
    phase = open_phase(wavefronts)
    dead = np.asarray(open_cube(wavefronts, "dead")[:]).astype(bool)
    index = exposure_index(len(dead), experiment.camera.exposure_frames)
    if not dead.any():
        return Recording(phase, index=index)
    index = np.arange(len(dead))[:, None] if index is None else index
    live = np.flatnonzero(~dead[index].any(axis=1))
    if not len(live):
        raise InputError("every exposure holds a dead sensor frame; choose other frames with `first_frame`")
    return Recording(phase, index=index[live], numbers=live)


def held(cube: Cube) -> Cube:
    """In memory, where it is short, for fits that read it again and again."""
    return np.asarray(cube[:]) if math.prod(cube.shape) <= _HELD_VALUES else cube


def realization(task: Task, recording: Recording, number: int, expected: str | None = None) -> Recording:
    """One realization as the fit sees it: what the sensor reports, and frames drawn as they are read."""
    experiment, keys = task.experiment, task.keys(number)
    if recording.frames is not None:
        return recording
    true = recording
    if experiment.sensor:
        from millispeckle.simulation.sensor import SensedSequence

        sensed = SensedSequence(recording.phase, experiment, keys)
        true, recording = replace(recording, phase=sensed.true), replace(recording, phase=sensed.reported)
    mean = open_cube(expected, "frames") if expected else ExpectedFrames(experiment, true)
    return replace(recording, frames=NoisyFrames(mean, experiment, keys))


class ExpectedFrames:
    """Noise-free frames that are simulated as they are read."""

    def __init__(self, experiment: Experiment, recording: Recording) -> None:
        self.shape = (len(recording), *experiment.frame_shape)
        self._recording, self._chunk = recording, chunk_size(experiment.pupil.pixels)
        self._experiment = experiment

    @cached_property
    def _simulator(self) -> Callable[[Chunk], Array]:
        from millispeckle.simulation.frames import Simulator  # slow to import, and most jobs have no need

        return Simulator(self._experiment, self._recording.span)

    def __getitem__(self, frames: slice) -> Array:
        chunks = self._recording.chunks(self._chunk, range(self.shape[0])[frames])
        return np.concatenate([self._simulator(chunk) for chunk in chunks])


class NoisyFrames:
    """Noisy frames that are drawn as they are read, and so take no disk. Every reading gives the same."""

    def __init__(self, expected: Cube, experiment: Experiment, keys: tuple[int | str, ...]) -> None:
        self.shape = expected.shape
        self._expected, self._experiment, self._keys = expected, experiment, keys
        self._last: tuple[int, Array] | None = None

    def _block(self, start: int) -> Array:
        if self._last is None or self._last[0] != start:
            mean = self._expected[start : min(start + BLOCK, self.shape[0])]
            self._last = start, noisy(mean, self._experiment, self._keys, start)
        return self._last[1]

    def __getitem__(self, frames: slice) -> Array:
        start, stop, _ = frames.indices(self.shape[0])
        first = start - start % BLOCK
        blocks = [self._block(at) for at in range(first, max(stop, first + 1), BLOCK)]
        return (blocks[0] if len(blocks) == 1 else np.concatenate(blocks))[start - first : stop - first]


class Part:
    """One realization among those that lie end to end in a batch file."""

    def __init__(self, batch: Cube, place: int, length: int) -> None:
        self.shape = (length, *batch.shape[1:])
        self._batch, self._offset = batch, place * length

    def __getitem__(self, frames: slice) -> Array:
        start, stop, _ = frames.indices(self.shape[0])
        return self._batch[self._offset + start : self._offset + stop]
