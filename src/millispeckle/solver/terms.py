"""What the solver needs of a model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from millispeckle.arrays import Array
from millispeckle.recording import Chunk
from millispeckle.solver.unknowns import Unknowns

Columns = list[tuple[Array, Array]]
"""Pairs of places in the vector of unknowns and their derivatives (unknown, sensor frame, pixel)."""


class View(Protocol):
    """A model at fixed parameters, on one chunk of one channel."""

    mean: Array
    """Expected photons (frame, pixel)."""

    def jacobian(self) -> tuple[Array, Array]:
        """The unknowns on which `mean` depends, and its derivatives (unknown, frame, pixel)."""

    def pullback(self, values: Array) -> Array:
        """Σ values · ∂mean/∂θ over frames and pixels, for each unknown."""


@dataclass(frozen=True)
class Term:
    """One term of the estimating equation Σ share · Jᵀ W (y - mean) = 0."""

    channel: int
    view: View
    """Gives J."""
    partner: View
    """Gives the mean. It differs from `view` only where the sensor adds noise."""
    variance: Array | None = None
    """Gives W, read noise aside. None is photon noise alone, which makes the equation a likelihood's."""
    share: float = 1.0


class Model(Protocol):
    """Expected frames as a function of the unknowns."""

    unknowns: Unknowns
    correlated: bool
    """Whether residuals are correlated, so that the error bars must come from the sandwich formula."""

    def at(self, theta: Array) -> Callable[[Chunk], Iterator[Term]]:
        """What gives each chunk's terms at these parameters."""


def stack(columns: Columns, chunk: Chunk, like: Array) -> tuple[Array, Array]:
    """Columns as `View.jacobian` gives them; `like` is shaped as one column."""
    places = np.concatenate([np.zeros(0, int), *(index for index, _ in columns)])
    values = np.concatenate([like[None][:0], *(values for _, values in columns)], dtype=like.dtype)
    if chunk.weight is not None:
        values = np.einsum(
            "ktsp,ts->ktp",
            values.reshape(len(values), *chunk.weight.shape, like.shape[-1]),
            chunk.weight.astype(like.dtype),
        )
    return places, values


def pull(columns: Columns, values: Array, count: int) -> Array:
    """Σ values · column, for each of `count` unknowns."""
    out = np.zeros(count)
    for places, column in columns:
        out[places] = (column.swapaxes(0, 1) @ values[..., None]).sum(axis=(0, 2), dtype=float)
    return out
