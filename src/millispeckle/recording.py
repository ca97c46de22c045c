"""Camera frames beside the sensor's record, read a few frames at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from threading import RLock

import numpy as np

from millispeckle.arrays import Array, Cube
from millispeckle.clock import Clock
from millispeckle.errors import InputError

_READ_VALUES = 2**21  # pupil samples fetched from disk at once
_SPARSEST = 32  # frames that are looked at for each one that is wanted
_READING = RLock()  # the libraries of most formats cannot be called from two threads


@dataclass(frozen=True)
class Chunk:
    """A few camera frames, with all that the model needs to know about them."""

    rows: Array
    """Their places in the recording."""
    numbers: Array
    """Their numbers in the camera's own sequence."""
    phase: Array
    """(frames × sensor frames in each, y, x)."""
    weight: Array | None = None
    """(frames, sensor frames in each): shares of the exposure. None where there is one in each."""
    frames: Array | None = None
    """(frames, channel, pixel). NaN marks a bad pixel."""
    truth: Array | None = None
    """The true intensity, shaped like `frames`."""
    source: "Recording | None" = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def depth(self) -> int:
        """Sensor frames in each camera frame."""
        return 1 if self.weight is None else self.weight.shape[1]

    def expose(self, light: Array) -> Array:
        """Average (sensor frames, ...) into (camera frames, ...)."""
        if self.weight is None:
            return light
        stacked = light.reshape(*self.weight.shape, -1)
        return (self.weight[:, None].astype(light.dtype) @ stacked).reshape(len(stacked), *light.shape[1:])

    def spread(self, values: Array) -> Array:
        """The adjoint of `expose`, for (camera frames, pixel)."""
        if self.weight is None:
            return values
        return (self.weight[..., None].astype(values.dtype) * values[:, None]).reshape(len(self.phase), -1)

    def part(self, start: int, stop: int) -> "Chunk":
        """Some of the frames."""
        weight, frames, truth = (
            None if values is None else values[start:stop]
            for values in (self.weight, self.frames, self.truth)
        )
        phase = self.phase[start * self.depth : stop * self.depth]
        return Chunk(
            self.rows[start:stop], self.numbers[start:stop], phase, weight, frames, truth, self.source
        )

    def neighbours(self, offsets: Array) -> tuple[Array, Array]:
        """Sensor frames (frame, y, x), and where among them lies each of ours (offset, sensor frame) later.

        Where the record has no such frame, ours stands in.
        """
        assert self.source is not None
        own = self.rows if self.source.index is None else self.source.index[self.rows].ravel()
        wanted, places = np.unique(self.source.timing.later(own, offsets), return_inverse=True)
        return take(self.source.phase, wanted), places.reshape(len(offsets), -1)

    def delayed(self, lag: float) -> tuple["Chunk", Array, Array]:
        """With exposures that start `lag` sensor frames later.

        Also the derivative of `weight` by the lag, and which frames the sensor's record still covers.
        """
        assert self.source is not None
        index, weight, slope, covered = self.source.timing.overlaps(self.rows, lag)
        return replace(self, phase=take(self.source.phase, index.ravel()), weight=weight), slope, covered


@dataclass(frozen=True)
class Recording:
    """A sequence of any length. Nothing is read until `chunks` asks for it."""

    phase: Cube
    """(sensor frame, y, x), in radians on the pupil's grid."""
    frames: Cube | None = None
    """(camera frame, [channel,] y, x), in photons."""
    index: Array | None = None
    """(camera frame, k): the sensor frames within each exposure. None pairs them one to one."""
    weight: Array | None = None
    """(camera frame, k): their shares, each row summing to 1. None shares equally."""
    numbers: Array | None = None
    """Each camera frame's number in the camera's own sequence, where some were dropped."""
    truth: Cube | None = None
    """The true intensity, for `weights: truth`."""
    clock: Clock | None = None
    """When each exposure starts, where `index` alone does not say."""
    flat: Array | None = None
    """Shaped like a frame: the pixels' responses, by which `frames` have been divided."""

    def __len__(self) -> int:
        return self.phase.shape[0] if self.index is None else len(self.index)

    @property
    def depth(self) -> int:
        """Sensor frames in each camera frame."""
        return 1 if self.index is None else self.index.shape[1]

    @cached_property
    def timing(self) -> Clock:
        """`clock`, or else that of a sensor which never skips a frame."""
        starts = np.arange(len(self)) if self.index is None else self.index[:, 0]
        count = self.phase.shape[0]
        return self.clock or Clock(starts.astype(float), self.depth, np.arange(count), np.zeros(count, bool))

    def only(self, rows: Array) -> "Recording":
        """Some of the camera frames, with the whole of the sensor's record."""

        def chosen(cube: Cube) -> Cube:
            return Computed((len(rows), *cube.shape[1:]), lambda start, stop: take(cube, rows[start:stop]))

        frames, truth = (None if cube is None else chosen(cube) for cube in (self.frames, self.truth))
        return Recording(
            self.phase,
            frames,
            rows[:, None] if self.index is None else self.index[rows],
            None if self.weight is None else self.weight[rows],
            rows if self.numbers is None else self.numbers[rows],
            truth,
            self.clock and replace(self.clock, starts=self.clock.starts[rows]),
            self.flat,
        )

    def shifted(self, lag: int | Array) -> "Recording":
        """With exposures that start whole sensor frames later. The record is held at both its ends."""
        index = np.arange(len(self))[:, None] if self.index is None else self.index
        clock = replace(self.timing, starts=self.timing.starts + lag)
        return replace(self, index=np.clip((index.T + lag).T, 0, self.phase.shape[0] - 1), clock=clock)

    @property
    def frame_numbers(self) -> Array:
        """`numbers`, whether or not any frame was dropped."""
        return np.arange(len(self)) if self.numbers is None else self.numbers

    def spread(self, count: int) -> Array:
        """About `count` rows from across the whole recording."""
        return np.unique(np.linspace(0, len(self) - 1, count).round().astype(int))

    def with_values(self, count: int) -> Array:
        """As `spread`, among the frames that are not blank. It is empty where none was found."""
        rows = self.spread(tried := count)
        while self.frames is not None:
            rows = np.array([row for row in rows if np.isfinite(take(self.frames, row[None])).any()], int)
            if 2 * len(rows) >= count or tried >= min(len(self), _SPARSEST * count):
                break
            rows = self.spread(tried := 2 * tried)
        return rows

    @property
    def span(self) -> tuple[int, int]:
        """The first and the last camera frame's number."""
        return (0, len(self) - 1) if self.numbers is None else (int(self.numbers[0]), int(self.numbers[-1]))

    def chunks(self, size: int, rows: range | Array | None = None) -> Iterator[Chunk]:
        """The given camera frames (by default all), about `size` sensor frames at a time."""
        rows = range(len(self)) if rows is None else rows
        depth = self.depth
        size = max(1, size // depth)
        read = size * max(1, _READ_VALUES // (size * depth * self.phase.shape[-1] ** 2))
        for start in range(0, len(rows), read):
            block = self.read(np.asarray(rows[start : start + read]))
            for first in range(0, len(block.rows), size):
                yield block.part(first, first + size)

    def read(self, rows: Array) -> Chunk:
        """The given camera frames, all at once."""
        sensed = rows if self.index is None else self.index[rows].ravel()
        weight = None
        if self.index is not None and self.index.shape[1] > 1:
            depth = self.index.shape[1]
            weight = np.full((len(rows), depth), 1 / depth) if self.weight is None else self.weight[rows]
        frames, truth = (
            None if cube is None else _pixels(take(cube, rows)) for cube in (self.frames, self.truth)
        )
        numbers = rows if self.numbers is None else self.numbers[rows]
        return Chunk(rows, numbers, take(self.phase, sensed), weight, frames, truth, self)


def _pixels(frames: Array) -> Array:
    return frames.reshape(len(frames), -1, frames.shape[-2] * frames.shape[-1])


def take(cube: Cube, rows: Array) -> Array:
    """The given frames of a cube, read in runs."""
    if (np.diff(rows) == 1).all():
        with _READING:
            return np.asarray(cube[int(rows[0]) : int(rows[-1]) + 1])
    if isinstance(cube, np.ndarray):
        return cube[rows]
    wanted, order = np.unique(rows, return_inverse=True)
    runs = np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1)
    return np.concatenate([take(cube, run) for run in runs])[order]


def exposure_index(sensor_frames: int, exposure_frames: int) -> Array | None:
    """`Recording.index` for back-to-back exposures of equal length. Leftover sensor frames go unused."""
    if exposure_frames == 1:
        return None
    if sensor_frames < exposure_frames:
        raise InputError(
            f"camera.exposure_frames: {exposure_frames} is more than the {sensor_frames} sensor frames; "
            "lower it, or give more frames"
        )
    return np.arange(sensor_frames - sensor_frames % exposure_frames).reshape(-1, exposure_frames)


class Computed:
    """A cube whose frames `start` to `stop` come from a function."""

    def __init__(self, shape: tuple[int, ...], frames: Callable[[int, int], Array]) -> None:
        self.shape, self._frames = shape, frames

    def __getitem__(self, frames: slice) -> Array:
        return self._frames(*frames.indices(self.shape[0])[:2])


class Shifted(Computed):
    """factor × cube(t + shift), interpolated linearly and held at both ends."""

    def __init__(self, cube: Cube, shift: float, factor: float) -> None:
        whole, part = int(np.floor(shift)), shift % 1

        def frames(start: int, stop: int) -> Array:
            values = take(cube, np.clip(np.arange(start, stop + bool(part)) + whole, 0, cube.shape[0] - 1))
            return factor * ((1 - part) * values[:-1] + part * values[1:] if part else values)

        super().__init__(cube.shape, frames)
