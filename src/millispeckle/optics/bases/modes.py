"""Many modes in one precision, with a quick way to project on them."""

from functools import cached_property

import numpy as np

from millispeckle.arrays import Array

_LOST = 100  # times the rounding: a weaker part of a row counts as none. At 2000, estimates move by 0.1 σ


class Modes:
    """`maps` is (mode, y, x).

    Along one row of the pupil, smooth modes span far fewer dimensions than it has samples, however many they
    are. So an image is first taken down to each row's span, which leaves a third of the products.
    """

    def __init__(self, maps: Array) -> None:
        self.maps = maps

    @cached_property
    def _factors(self) -> tuple[list[Array], Array]:
        real, spans = self.maps.dtype, []
        for row in self.maps.swapaxes(0, 1):
            values, vectors = np.linalg.eigh((wide := row.astype(float)).T @ wide)
            spans.append(
                vectors[:, np.abs(values) > (_LOST * np.finfo(real).eps) ** 2 * values[-1]].astype(real)
            )
        return spans, np.vstack([(self.maps[:, y] @ span).T for y, span in enumerate(spans)])

    def __call__(self, images: Array) -> Array:
        """(image, mode): the products with (image, sample)."""
        spans, rest = self._factors
        rows = images.astype(rest.dtype, copy=False).reshape(len(images), len(spans), -1)
        return np.hstack([rows[:, y] @ span for y, span in enumerate(spans)]) @ rest
