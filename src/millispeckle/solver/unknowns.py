"""The vector of unknowns: its parts, starting values, bounds and prior."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from millispeckle.arrays import Array


class Scope(Enum):
    """What a block of unknowns belongs to. Those of a frame and of a pixel never enter the vector."""

    ALL = auto()
    """Every sequence of a fit."""
    SEQUENCE = auto()


@dataclass(frozen=True)
class Tunable:
    """A Gaussian prior whose strength, a factor on `precision`, is left to the evidence."""

    places: Array
    precision: Array
    rank: int
    decades: tuple[float, float]
    """The bounds of the strength's logarithm."""
    rough: bool = False
    """Whether the Fisher matrix of a subset of frames is good enough to choose it by."""
    twice: bool = False
    """Whether to choose again near the solution, since a start's own error can outweigh a small truth."""
    widening: float = 1
    """The factor on the width that the evidence chooses, where the truth has longer tails than a Gaussian."""

    @cached_property
    def root(self) -> Array:
        """R, for which RᵀR is the precision."""
        if np.count_nonzero(self.precision) == np.count_nonzero(np.diag(self.precision)):
            return np.sqrt(self.precision)
        values, vectors = np.linalg.eigh(self.precision)
        return (vectors * np.sqrt(values.clip(0))).T


class Unknowns:
    """Built up part by part. `unknowns[part]` gives a part's places in the vector, in its own shape."""

    def __init__(self) -> None:
        self._parts: dict[str, Array] = {}
        self.scopes: dict[str, Scope] = {}
        self.names: list[str] = []
        self.start = np.zeros(0)
        """Where a fit starts, and where the prior is centred."""
        self.lower = np.zeros(0)
        self.width = np.zeros(0)
        """Of a prior so wide that it only holds what the data cannot determine."""
        self.priors: list[tuple[Array, Array]] = []
        self._slope = np.zeros(0)
        self.tunable: dict[str, Tunable] = {}
        self.trust = np.zeros(0)
        """How many times as far as a flux it may move before the Fisher matrix has to be summed again."""
        self.stride = np.zeros(0)
        """The longest step over which the model may be taken for linear."""
        self.lagging = False
        """Whether a few of them settle far more slowly than the rest, and are not worth further passes."""

    @property
    def exact(self) -> Array:
        """The unknowns whose error bars must not rest on probes alone: the fluxes."""
        return np.isin(np.arange(len(self)), self._parts.get("flux", ()))

    def add(
        self,
        part: str,
        names: ArrayLike,
        start: ArrayLike,
        width: ArrayLike,
        lower: float = -np.inf,
        trust: float = 1,
        stride: float = np.inf,
        scope: Scope = Scope.SEQUENCE,
    ) -> None:
        """Append a part, shaped like `names`."""
        names, self.scopes[part] = np.asarray(names, str), scope
        self._parts[part] = len(self) + np.arange(names.size).reshape(names.shape)
        self.names += names.ravel().tolist()
        self._slope = np.r_[self._slope, np.zeros(names.size)]
        old = (self.start, self.width, self.lower, self.trust, self.stride)
        self.start, self.width, self.lower, self.trust, self.stride = (
            np.r_[before, np.broadcast_to(new, names.shape).ravel()]
            for before, new in zip(old, (start, width, lower, trust, stride), strict=True)
        )

    def within(self, scope: Scope) -> tuple["Unknowns", Array]:
        """The parts of that scope, with only their wide priors; and their places here."""
        own, parts = Unknowns(), [part for part in self._parts if self.scopes[part] is scope]
        for part, places in ((part, self[part]) for part in parts):
            limits = self.lower[places].min(initial=np.inf), 1, self.stride[places].min(initial=np.inf)
            own.add(
                part, np.array(self.names)[places], self.start[places], self.width[places], *limits, scope
            )
        return own, np.concatenate([self[part].ravel() for part in parts])

    def constrain(self, places: Array, precision: Array, slope: Array | float = 0) -> None:
        """Add a Gaussian prior on some unknowns, whose logarithm has that slope at `start`."""
        self.priors.append((places, precision))
        self._slope[places] += slope

    def gradient(self, theta: Array, score: Array, precision: Array) -> Array:
        """That of the log-posterior, from the likelihood's."""
        return score + self._slope - precision @ (theta - self.start)

    def damped(self, step: Array) -> Array:
        """Shortened until no unknown goes past its stride."""
        return step / max(1, np.max(np.abs(step) / self.stride, initial=0))

    def precision(self, strengths: Mapping[str, float] | None = None) -> Array:
        """The inverse covariance of the whole prior."""
        total = np.diag(self.width**-2.0)
        tuned = [
            (prior.places, (strengths or {}).get(name, 1) * prior.precision)
            for name, prior in self.tunable.items()
        ]
        for places, precision in self.priors + tuned:
            total[np.ix_(places, places)] += precision
        return total

    def value(self, theta: Array, part: str, fixed: ArrayLike) -> Array:
        """A part's values, or `fixed` where it is not fitted."""
        return theta[self[part]] if part in self else np.asarray(fixed)

    def values(self, theta: Array) -> dict[str, Array]:
        """Every part's values."""
        return {part: theta[places] for part, places in self._parts.items()}

    def taken_from(self, other: "Unknowns", theta: Array) -> Array:
        """The values that `theta` gives the unknowns of `other` by the same names; the rest as they start."""
        return self.named(dict(zip(other.names, theta, strict=True)))

    def named(self, known: Mapping[str, float]) -> Array:
        """With these values, and the rest as they start."""
        return np.array([known.get(name, start) for name, start in zip(self.names, self.start, strict=True)])

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, part: str) -> bool:
        return part in self._parts

    def __getitem__(self, part: str) -> Array:
        return self._parts[part]
