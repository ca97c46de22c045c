"""Laying the flicker of a model on that of the camera, whatever the star's pixel, the sampling and the angle.

Turning the phase turns its image, so all four only say where in one wide model image each pixel looks. With
the covariance of every pixel and every place in that image, a pose costs one look-up for each pixel.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy

from millispeckle.arrays import Array, evenly

GRID = np.arange(-26, 27) / 4
"""Both axes of the wide model image, in λ/D."""

_RADIUS = 4.5  # λ/D from the star within which pixels are used
_MOST_PIXELS = 600
_COARSE_PIXELS = 200
_SHIFT = (0.3, 0.9, 3.0)  # the step and the reach in λ/D, and the least reach in pixels
SCALES = np.exp(np.linspace(-0.21, 0.21, 7))
ANGLE_STEP = np.radians(5)


class Pose(NamedTuple):
    """The star's pixel, the pixels per λ/D, and the radians by which the model turns from +x towards +y."""

    x: float
    y: float
    sampling: float
    angle: float = 0.0


def flicker(frames: Array) -> Array:
    """Each pixel's departure from its own mean, in units of its own scatter, less what all pixels share.

    So the gain, the flat, static speckles and passing cloud drop out of (frame, pixel). Each frame is then
    scaled to unit rms, or a few moments of bad seeing would outweigh all the rest.
    """
    tiny = np.finfo(np.float32).tiny
    change = frames - frames.mean(axis=0)
    change /= np.sqrt(np.square(change).mean(axis=0)) + 1e-5 * np.abs(frames).mean() + tiny
    change -= change.mean(axis=1, keepdims=True)
    return change / (np.sqrt(np.square(change).mean(axis=1, keepdims=True)) + tiny)


def _clipped(frames: Array) -> Array:
    """So that no cosmic ray or ruined frame counts for much."""
    ordered, tail = np.sort(frames, axis=0), len(frames) // 25
    return np.clip(frames, ordered[tail], ordered[-1 - tail])


class Registration:
    """`frames` is (frame, pixel), at x + jy in `pixels`. A model is (frame, place in `GRID`²)."""

    def __init__(self, frames: Array, pixels: Array, start: Pose) -> None:
        self.start, distance = start, np.abs(pixels - complex(start.x, start.y))
        known = np.isfinite(frames)
        near = np.flatnonzero((distance < _RADIUS * start.sampling) & (2 * known.sum(axis=0) > len(frames)))
        near = _thinned(near, _MOST_PIXELS)
        frames, self._pixels = frames[:, near].astype(np.float32), pixels[near]
        self.usable = len(near) > 1
        if self.usable:
            self._flicker = flicker(_clipped(np.where(known[:, near], frames, np.nanmedian(frames, axis=0))))

    def _places(self, pose: Pose, pixels: Array) -> tuple[Array, Array]:
        angles = (pixels - (pose.x + 1j * pose.y)) * np.exp(-1j * pose.angle) / pose.sampling
        y, x = (
            np.clip((part - GRID[0]) / (GRID[1] - GRID[0]), 0, len(GRID) - 1.001)
            for part in (angles.imag, angles.real)
        )
        return y, x

    def agreement(self, model: Array, pose: Pose) -> Array:
        """Each frame's correlation."""
        y, x = self._places(pose, self._pixels)
        corner, up, across = y.astype(int) * len(GRID) + x.astype(int), y % 1, x % 1
        shares = np.column_stack([(1 - up) * (1 - across), (1 - up) * across, up * (1 - across), up * across])
        columns = corner[:, None] + [0, 1, len(GRID), len(GRID) + 1]
        lookup = scipy.sparse.csr_array(
            (shares.ravel().astype(model.dtype), columns.ravel(), 4 * np.arange(len(corner) + 1)),
            shape=(len(corner), len(GRID) ** 2),
        )
        return np.mean(self._flicker * flicker((lookup @ model.T).T), axis=1)

    def coarse(self, model: Array, angles: Array, star: bool = True, sampling: bool = True) -> Pose:
        """The best pose on a grid about the start, among these `angles`."""
        start, chosen = self.start, _thinned(np.arange(len(self._pixels)), _COARSE_PIXELS)
        covariance = (self._flicker[:, chosen].T @ flicker(model)).ravel()
        step, reach = _SHIFT[0] * start.sampling, max(_SHIFT[1] * start.sampling, _SHIFT[2])
        shifts = step * np.arange(-round(reach / step), round(reach / step) + 1) if star else np.zeros(1)
        x, y = (axis.reshape(-1, 1) for axis in np.meshgrid(start.x + shifts, start.y + shifts))
        best, found, rows = -np.inf, start, np.arange(len(chosen)) * len(GRID) ** 2
        for angle, scale in itertools.product(angles, SCALES if sampling else [1.0]):
            up, across = self._places(Pose(x, y, start.sampling * scale, angle), self._pixels[chosen])  # type: ignore[arg-type]
            scores = covariance[rows + (up + 0.5).astype(int) * len(GRID) + (across + 0.5).astype(int)].sum(
                axis=1
            )
            if scores.max() > best:
                best, place = scores.max(), scores.argmax()
                found = Pose(x[place, 0], y[place, 0], start.sampling * scale, angle)
        return found

    def refined(
        self, model: Array, pose: Pose, free: tuple[bool, ...] = (True,) * 4, rounds: int = 3
    ) -> Pose:
        """The nearby peak, by a parabola along each of the `free` values in turn."""
        values, model = np.array(pose, float), np.asfortranarray(model)
        steps = np.diag([0.15 * pose.sampling, 0.15 * pose.sampling, 0.04 * pose.sampling, 0.6 * ANGLE_STEP])
        for step in [*steps[list(free)]] * rounds:
            low, here, high = (self.agreement(model, Pose(*values + k * step)).mean() for k in (-1, 0, 1))
            values += step * np.clip((high - low) / max(2 * (2 * here - low - high), 1e-6), -1, 1)
        return Pose(*values.tolist())


def _thinned(values: Array, most: int) -> Array:
    return values[evenly(len(values), most)]
