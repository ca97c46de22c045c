"""A stretch of observed frames, tried against the bare star under each sign and orientation."""

import itertools
from contextlib import suppress
from copy import copy
from dataclasses import dataclass

import numpy as np
import scipy

from millispeckle.alignment.flicker import Agreement, Flicker
from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.files import PhaseValues
from millispeckle.errors import InputError
from millispeckle.instrument.camera import camera_axes, check_camera, star_pixel
from millispeckle.instrument.parts import Instrument
from millispeckle.optics.imaging import chunk_size
from millispeckle.optics.registration import Pose
from millispeckle.optics.warp import Placing, Splines, Warp
from millispeckle.recording import Chunk, Recording, take
from millispeckle.simulation.frames import Simulator
from millispeckle.wavefronts.orientation import orient

CHANGES = tuple(
    PhaseValues(sign=sign, transpose=transpose, flip_x=flip_x, flip_y=flip_y)
    for sign, transpose, flip_y, flip_x in itertools.product((1, -1), *[(False, True)] * 3)
)
"""All that can be done to the wavefronts as they were read. The first leaves them alone."""

_MODEL_VALUES = 2**24
_MOST_PIXELS = 2048
_READ_VALUES = 2**21
_MARGIN = 2  # Flicker.refine looks this far beyond a peak


@dataclass(frozen=True)
class Trial:
    """How well one change explains the frames."""

    change: PhaseValues
    curve: Array
    """The correlation at each shift."""
    shift: int
    """The best whole shift, in sensor frames."""
    agreement: Agreement
    """At that shift."""


class Stretch:
    """Up to `count` camera frames at a `place` along a recording, and the wavefronts `reach` around them."""

    def __init__(
        self, recording: Recording, instrument: Instrument, count: int, reach: int, place: float = 0.5
    ) -> None:
        experiment = instrument.experiment
        self.reach, self.shifts = reach, np.arange(-reach, reach + 1)
        self._phase = recording.phase
        first = max(0, int(place * (len(recording) - count)))
        rows = np.arange(first, min(first + count, len(recording)))
        index = rows[:, None] if recording.index is None else recording.index[rows]
        weight = (
            np.full(index.shape, 1 / index.shape[1]) if recording.weight is None else recording.weight[rows]
        )
        self._sensed = _widen(np.unique(index), reach + _MARGIN)
        frames, channel = _middle_channel(recording, rows)
        lit = np.isfinite(frames).any(axis=1)
        self._pixels = _choose_pixels(frames[lit], experiment, _MODEL_VALUES // len(self._sensed))
        frames = frames[lit][:, self._pixels]
        self.frames = len(frames) if len(self._pixels) > 1 else 0
        if self.frames:
            frames = np.where(np.isfinite(frames), frames, np.nanmean(frames, axis=0))
        places = np.searchsorted(self._sensed, index[lit])
        self.flicker = Flicker(frames, places, weight[lit].astype(np.float32))
        self.instrument, self.channel = instrument, channel
        self.places = self._pixels % experiment.camera.shape[1] + 1j * (
            self._pixels // experiment.camera.shape[1]
        )
        """Of the pixels in use, as x + jy."""
        self._simulator = Simulator(instrument.varied(_bare_star(experiment, channel)), (0, 1))
        self._fill = _fill_map(instrument.pupil != 0)
        self._warp: Warp | None = None
        self.pose = Pose(*np.r_[star_pixel(experiment), experiment.sampling].tolist())

    def posed(self, pose: Pose) -> "Stretch":
        """With the wavefronts turned further after each change, and the camera as the pose has it."""
        other, bare = copy(self), self._simulator.experiment
        other.pose = pose
        camera = bare.camera.replace(
            star={"x": pose.x, "y": pose.y}, sampling=pose.sampling, plate_scale_mas=None
        )
        # A camera that has moved a little past what the pupil's samples describe stays where it was.
        with suppress(InputError):
            check_camera(moved := bare.replace(camera=camera))
            other._simulator = Simulator(self.instrument.varied(moved), (0, 1))
        other._warp = (
            Warp(Splines(self.instrument.pupil != 0), Placing(pose.angle), np.float32) if pose.angle else None
        )
        return other

    def phase(self, change: PhaseValues, places: Array) -> Array:
        """Some of the stretch's sensor frames under a change, held at both ends of the record."""
        phase = take(self._phase, np.clip(self._sensed[places], 0, self._phase.shape[0] - 1))
        # A change's own angle is that of the pose, which the warp applies.
        phase = orient(phase.reshape(len(phase), -1).take(self._fill, axis=1), change.replace(rotation_deg=0))
        # An imaginary part is an amplitude error, which the sensor's sign does not concern.
        phase = np.ascontiguousarray(phase if change.sign > 0 else -phase.conj())
        return self._warp(phase)[0] if self._warp else phase

    def model(self, change: PhaseValues) -> Array:
        """(sensor frame, pixel) of the star alone; NaN where the sensor frame is missing or dead."""
        model = np.full((len(self._sensed), len(self._pixels)), np.nan, np.float32)
        present = np.flatnonzero((self._sensed >= 0) & (self._sensed < self._phase.shape[0]))
        side = self._phase.shape[-1]
        size = chunk_size(side)
        for block in np.array_split(present, len(present) * side**2 // _READ_VALUES + 1):
            phase = self.phase(change, block)
            for start in range(0, len(block), size):
                rows = block[start : start + size]
                light = self._simulator(Chunk(rows, rows, phase[start : start + size]))
                model[rows] = light.reshape(len(rows), -1)[:, self._pixels]
            model[block[~phase.any(axis=(1, 2))]] = np.nan
        return model

    def attempt(self, change: PhaseValues) -> Trial:
        """Find the best shift under one change."""
        model = self.model(change)
        curve = self.flicker.curve(model, self.shifts)
        return Trial(change, curve, *self.flicker.climb(model, int(self.shifts[curve.argmax()]), self.reach))


def _widen(numbers: Array, margin: int) -> Array:
    """All whole numbers within `margin` of the rising `numbers`."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 2 * margin) + 1)
    return np.concatenate([np.arange(run[0] - margin, run[-1] + margin + 1) for run in runs])


def _middle_channel(recording: Recording, rows: Array) -> tuple[Array, int]:
    """(frame, pixel) of one channel, which shows the alignment as well as all, and its number."""
    cube = recording.frames
    if cube is None:
        raise ValueError("the alignment check needs a recording with frames")
    channel, pixels = (cube.shape[1] // 2 if len(cube.shape) == 4 else 0), cube.shape[-2] * cube.shape[-1]
    parts = np.array_split(rows, min(len(rows), len(rows) * int(np.prod(cube.shape[1:])) // _READ_VALUES + 1))
    frames = [
        take(cube, part).reshape(len(part), -1, pixels)[:, channel].astype(np.float32) for part in parts
    ]
    return np.concatenate(frames), channel


def _choose_pixels(frames: Array, experiment: Experiment, most: int) -> Array:
    """Pixels that are mostly there and do change, nearest the star first."""
    known = np.isfinite(frames)
    changing = np.max(frames, 0, where=known, initial=-np.inf) > np.min(
        frames, 0, where=known, initial=np.inf
    )
    usable = np.flatnonzero(changing & (2 * known.sum(axis=0) > len(frames)))
    rho_y, rho_x = camera_axes(experiment)
    distance = np.hypot(rho_y[:, None], rho_x).ravel()[usable]
    return np.sort(usable[np.argsort(distance, kind="stable")[: min(max(most, 64), _MOST_PIXELS)]])


def _bare_star(experiment: Experiment, channel: int) -> Experiment:
    keys = {key: getattr(experiment, key) for key in ("wavelength_nm", "pupil", "coronagraph")}
    keys["camera"] = experiment.camera.replace(pixel_fill=0, truth=None)
    channels = experiment.channels and experiment.channels[channel : channel + 1]
    return Experiment(**keys, channels=channels)


def _fill_map(inside: Array) -> Array:
    """For each sample, the flat index of the sample whose phase it takes.

    Wavefronts are blank under the pupil's vanes, and turning them would bring the blanks into the light.
    So that no orientation is favoured, all use only the samples that every one of them can.
    """
    common = np.logical_and.reduce([orient(inside, change) for change in CHANGES])
    known = common if common.sum() >= 0.7 * inside.sum() else inside
    rows, columns = scipy.ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return np.asarray(rows * len(inside) + columns)
