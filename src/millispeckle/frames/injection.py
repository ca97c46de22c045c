"""Companions added to real frames. Each is a copy of the frame itself, so it owes nothing to the model."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from millispeckle.arrays import Array
from millispeckle.config.observed import Injected


def with_companions(frames: Array, companions: Sequence[Injected]) -> Array:
    """(..., y, x) with a shifted, dimmed copy of each frame added. NaN stays where it was."""
    images = frames.reshape(-1, *frames.shape[-2:]).copy()
    for image in images:  # each by its own median, so that no frame depends on those read with it
        known = np.isfinite(image)
        image[~known] = np.median(image[known]) if known.any() else 0
    for companion in companions:
        shifted = [
            ndimage.shift(image, (companion.y, companion.x), order=5, mode="nearest") for image in images
        ]
        frames = frames + companion.contrast * np.reshape(shifted, frames.shape)
    return frames.astype(np.float32)
