"""Weights for noise that neighbouring pixels share.

An unknown field δ, smooth over a λ/D, beats with the known field E and adds 2 Re(E* δ) to a frame. That noise
has the shape of E's own speckles, which a planet has not. So every image is damped along those shapes before
it is weighted: W becomes Tᵀ W T. T follows from the record alone, so any T leaves the fit unbiased.
"""

from collections.abc import Callable
from dataclasses import dataclass

from millispeckle.arrays import Array

_ROUNDS = 2  # one gives two thirds of the gain, and a third next to nothing


@dataclass(frozen=True)
class PinnedSpeckles:
    """`fields` (2, frame, pixel) is E's two parts, scaled so that their squares sum to the beat's variance.

    `smooth` keeps of (..., pixel) what a field can hold. It is symmetric, and never amplifies.
    """

    fields: Array
    smooth: Callable[[Array], Array]

    def damped(self, images: Array, weight: Array) -> Array:
        """T on (..., frame, pixel)."""
        return self._apply(images, self.fields * weight, self.fields)

    def transposed(self, values: Array, weight: Array) -> Array:
        """Tᵀ."""
        return self._apply(values, self.fields, self.fields * weight)

    def _apply(self, images: Array, inward: Array, outward: Array) -> Array:
        for _ in range(_ROUNDS):
            real, imaginary = (self.smooth(images * part) for part in inward.astype(images.dtype, copy=False))
            real *= outward[0]
            imaginary *= outward[1]
            real += imaginary
            images = images - real
        return images
