"""From the sensor's reports to the phase on the camera's pupil."""

from typing import Any

import numpy as np
import scipy

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.model.chain import Layer
from millispeckle.optics.warp import Warp


class Response(Layer):
    """φ_t = Σ h[b, τ] r_b[t + τ]: a filter of the reports r, over bands b of spatial frequency and taps τ.

    `around` (tap, sensor frame) says which report is t + τ. A plain gain is one band and one tap.
    """

    def __init__(self, weights: Array, around: Array, rows: Array | slice) -> None:
        self._weights, self._all, self.around = weights, around, around[:, rows]

    def forward(self, value: Array) -> Array:
        self.reports = value
        return self.filtered(value, self._weights, self._all)

    def tangent(self, change: Array) -> Array:
        return self.filtered(change, self._weights, self.around)

    def adjoint(self, values: Array) -> Array:
        return _product(self._matrix(self._weights, self.around).T.tocsr(), values).reshape(
            self.reports.shape
        )

    def filtered(self, reports: Array, weights: Array, around: Array) -> Array:
        """(frame, y, x), for any weights."""
        return _product(self._matrix(weights, around), reports.reshape(-1, *reports.shape[2:]))

    def taken(self, around: Array) -> Array:
        """(frame, band and tap): the reports that each frame takes, counted through all bands."""
        bands, count = self.reports.shape[:2]
        return np.add.outer(count * np.arange(bands), around).reshape(-1, around.shape[1]).T

    def _matrix(self, weights: Array, around: Array) -> Any:
        columns = self.taken(around)
        values = np.tile(weights.ravel(), len(columns)).astype(self.reports.real.dtype)
        starts, reports = weights.size * np.arange(len(columns) + 1), self.reports[..., 0, 0].size
        return scipy.sparse.csr_array((values, columns.ravel(), starts), (len(columns), reports))


def _product(matrix: Any, maps: Array) -> Array:
    flat = np.ascontiguousarray(maps).reshape(len(maps), -1).view(matrix.dtype)
    return compiled.products.sparse_product(matrix, flat).view(maps.dtype).reshape(-1, *maps.shape[1:])


class Placement(Layer):
    """φ(r) = φ_s(R⁻¹ (r − d) / m), for the turn R, shift d and magnification m of the sensor's pupil."""

    def __init__(self, warp: Warp) -> None:
        self.warp = warp

    def forward(self, value: Array) -> Array:
        self._complex = np.iscomplexobj(value)
        phase, self.slopes = self.warp(value)
        return phase

    def tangent(self, change: Array) -> Array:
        return self.warp(change)[0]

    def adjoint(self, values: Array) -> Array:
        return self.warp.transpose(values if self._complex else values.real)


class Scintillation(Layer):
    """φ + j s · ∇φ, with s in D. An imaginary phase is minus the log-amplitude.

    A high layer's phase turns into amplitude on its way down, and the loop's lag leaves that phase's slope
    along the wind. The two are a quarter of a wave apart, so a ripple of k cycles gets speckles in the ratio
    ((1 − 2π s·k) / (1 + 2π s·k))² at ±k.
    """

    def __init__(self, length: Array, lit: Array) -> None:
        wider, self._length = np.pad(lit, 1), length.tolist()
        inner = [lit & wider[1:-1, 2:] & wider[1:-1, :-2], lit & wider[2:, 1:-1] & wider[:-2, 1:-1]]
        self._steps = len(lit) / 2 * np.array(inner, np.float32)

    def slopes(self, phase: Array) -> list[Array]:
        """∇φ along x and y, where a sample has both its neighbours."""
        return [step * _across(phase, axis) for step, axis in zip(self._steps, (-1, -2), strict=True)]

    def forward(self, value: Array) -> Array:
        self.phase = value
        return self.tangent(value)

    def tangent(self, change: Array) -> Array:
        (by_x, by_y), (x, y) = self.slopes(change), self._length
        return change + 1j * (x * by_x + y * by_y)

    def adjoint(self, values: Array) -> Array:
        (step_x, step_y), (x, y) = self._steps, self._length
        return values + 1j * (x * _across(step_x * values, -1) + y * _across(step_y * values, -2))


def _across(maps: Array, axis: int) -> Array:
    return np.roll(maps, -1, axis) - np.roll(maps, 1, axis)
