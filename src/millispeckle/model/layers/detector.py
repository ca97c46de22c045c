"""From the image to the frames."""

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.model.chain import Chain, Layer, Plane
from millispeckle.optics.pixels import Pixels
from millispeckle.recording import Chunk


class Collection(Layer):
    """y_p = ∫ I over the area of pixel p, from the image's samples."""

    def __init__(self, pixels: Pixels) -> None:
        self._pixels = pixels

    def forward(self, value: Array) -> Array:
        return self._pixels.collect(value)

    def adjoint(self, values: Array) -> Array:
        return self._pixels.adjoint(values)


class Exposure(Layer):
    """y_t = Σ w[t, s] x_s, over the sensor frames s within each exposure.

    Derivatives leave out those below `least` of the exposure's largest share, and `rows` are the rest.
    """

    def __init__(self, chunk: Chunk, least: float) -> None:
        self._chunk, self._matrix = chunk, None
        self.rows: Array | slice = slice(None)
        self.frames = np.arange(len(chunk))
        """The camera frame of each of `rows`."""
        if (weight := chunk.weight) is not None:
            kept = np.abs(weight) > least * weight.max(axis=1, keepdims=True)
            self.frames, self.rows = np.nonzero(kept)[0], slice(None) if kept.all() else np.flatnonzero(kept)
            matrix = (self.frames == np.arange(len(chunk))[:, None]) * weight[kept]
            self._matrix = matrix / matrix.sum(axis=1, keepdims=True)

    def forward(self, value: Array) -> Array:
        return self._chunk.expose(value)

    def tangent(self, change: Array) -> Array:
        return change if self._matrix is None else self._matrix.astype(change.dtype) @ change

    def adjoint(self, values: Array) -> Array:
        return values if self._matrix is None else self._matrix.T.astype(values.dtype) @ values


class Gain(Layer):
    """y = g x, with a factor (frame, 1)."""

    def __init__(self, gain: Array) -> None:
        self._gain = gain

    def forward(self, value: Array) -> Array:
        return value * self._gain

    def adjoint(self, values: Array) -> Array:
        return values * self._gain


class Offset(Layer):
    """y = x + b."""

    def __init__(self, offset: Array | float) -> None:
        self._offset = offset

    def forward(self, value: Array) -> Array:
        return value + self._offset

    def tangent(self, change: Array) -> Array:
        return change

    def adjoint(self, values: Array) -> Array:
        return values


class Clipping(Layer):
    """y = E[min(n, c)] = c − (c − μ) Q − μ p, for Poisson counts n of mean μ and a ceiling c.

    Q is the chance that n < c, which is also the slope, and p that n = c − 1.
    """

    def __init__(self, ceiling: float) -> None:
        self._ceiling = ceiling

    def forward(self, value: Array) -> Array:
        top = self._ceiling
        near = (value > 0) & (value > top - 6 * top**0.5)
        mean = value[near].astype(float)
        room, below = top - mean, scipy.special.gammaincc(top, mean)
        last = np.exp(top * np.log(mean) - mean - scipy.special.gammaln(top))
        short = room * below + last
        out, self._slope, self.variance = value.copy(), np.ones_like(value), value.copy()
        out[near], self._slope[near] = top - short, below
        self.variance[near] = room * short + mean * below - short**2
        return out

    def tangent(self, change: Array) -> Array:
        return change * self._slope

    def adjoint(self, values: Array) -> Array:
        return values * self._slope


def readout(background: Array | float, gain: Array | None = None, ceiling: float | None = None) -> Chain:
    """All that follows the exposure."""
    last = [Offset(background), Clipping(ceiling)] if ceiling else [Offset(background)]
    return Chain({Plane.EXPOSURE: [] if gain is None else [Gain(gain)], Plane.DETECTOR: last})
