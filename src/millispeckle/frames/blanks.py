"""Frames that the camera never filled: zeros, one constant, or nothing but missing values."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from millispeckle.arrays import Array, evenly
from millispeckle.files import StoredArray
from millispeckle.frames.maps import SURELY_LIT, blocks

_SAMPLES = 9


class Blanks:
    """Tells them from faint frames by the frames that do hold something, however few those are."""

    def __init__(self, raw: StoredArray, window: Any, live: Array) -> None:
        sample = np.zeros((0, 1))
        for frames in _searched(raw):
            counts = frames[window].reshape(len(frames), -1)[:, live.ravel()]
            holding = counts[_lit(counts) > 0]
            sample = holding if _varied(holding).any() or not len(sample) else sample
            if _varied(sample).any():
                break
        enough = min(SURELY_LIT, 0.9 * sample.shape[1]) if sample.shape[1] >= _SAMPLES else np.inf
        self._zero = bool(len(sample) and np.median(_lit(sample)) >= enough)
        varied = _varied(sample)
        self._constant = bool(varied.any() and np.median(varied[varied > 0]) >= 0.8 * enough)

    def __call__(self, counts: Array) -> Array:
        """Which of (frame, pixel) are blank."""
        blank = np.isnan(counts).all(axis=1)
        if self._zero:
            blank |= _lit(counts) == 0
        if self._constant:
            blank |= np.fmax.reduce(counts, axis=1) == np.fmin.reduce(counts, axis=1)
        return np.asarray(blank)


def _searched(raw: StoredArray) -> Iterator[Array]:
    """A few frames from all over, and then every frame."""
    places = evenly(len(raw), _SAMPLES)
    yield np.concatenate([raw[at : at + 1] for at in places])
    yield from (raw[run] for run in blocks(raw, len(raw)))


def _lit(counts: Array) -> Array:
    """Pixels in each frame that hold something."""
    return np.count_nonzero(np.isfinite(counts) & (counts != 0), axis=1)


def _varied(counts: Array) -> Array:
    return np.count_nonzero(counts > np.fmin.reduce(counts, axis=1, keepdims=True), axis=1)
