"""What the solver needs of a model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from millispeckle.arrays import Array
from millispeckle.recording import Chunk
from millispeckle.solver.gradients import Direction, Gradients
from millispeckle.solver.pinned_speckles import PinnedSpeckles
from millispeckle.solver.unknowns import Unknowns


class View(Protocol):
    """A model at fixed parameters, on one chunk of one channel."""

    mean: Array
    """Expected photons (frame, pixel)."""

    def jacobian(self) -> tuple[Array, Array]:
        """The unknowns on which `mean` depends, and its derivatives (unknown, frame, pixel)."""

    def adjoint(self, values: Array, rows: Array, into: Gradients) -> None:
        """Add each frame's Σ values · ∂mean/∂θ to its row."""

    def tangent(self, direction: Direction) -> Array:
        """(frame, pixel): the change of `mean`."""

    def source_images(self) -> Array:
        """(source, frame, pixel): the light of each fitted source and cell of the sky, for unit flux."""

    def starlight(self) -> Array:
        """(frame, pixel): the star's part of `mean`."""

    def frame_jacobian(self) -> Array:
        """(frame, unknown, pixel): each frame's derivatives by its own unknowns."""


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
    usable: Array | None = None
    """The frames that the model can predict; None is all."""
    noise: Array | None = None
    """The variance of each value alone, where `variance` is larger to allow for its neighbours."""
    pinned: PinnedSpeckles | None = None
    """The part of the noise that neighbours share, where its shape is known."""
    regressors: Array | None = None
    """(term, frame, pixel): what multiplies each pixel's own unknowns, where it has any."""
    ruined: Array | None = None
    """Those of the frames that are not `usable` which count as ruined."""


class Terms(Protocol):
    """A model at fixed parameters."""

    def __call__(self, chunk: Chunk, own: Array | None = None) -> Iterator[Term]:
        """A chunk's terms. `own` is (channel, frame, unknown), where frames have unknowns of their own."""


class Model(Protocol):
    """Expected frames as a function of the unknowns."""

    unknowns: Unknowns
    correlated: bool
    """Whether residuals are correlated, so that the error bars must come from the sandwich formula."""
    real_optics: bool
    """Whether it can describe real frames, so that what it leaves in a pixel is worth examining."""

    def at(self, theta: Array) -> Terms:
        """What gives each chunk's terms at these parameters."""
