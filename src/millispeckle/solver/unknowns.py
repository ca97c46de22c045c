"""The vector of unknowns: its parts, starting values, bounds and prior."""

import numpy as np
from numpy.typing import ArrayLike

from millispeckle.arrays import Array


class Unknowns:
    """Built up part by part. `unknowns[part]` gives a part's places in the vector, in its own shape."""

    def __init__(self) -> None:
        self._parts: dict[str, Array] = {}
        self.names: list[str] = []
        self.start = np.zeros(0)
        """Where a fit starts, and where the prior is centred."""
        self.lower = np.zeros(0)
        self.width = np.zeros(0)
        """Of a prior so wide that it only holds what the data cannot determine."""
        self._priors: list[tuple[Array, Array]] = []
        self.tunable: tuple[Array, Array] | None = None
        """Places and precision of a prior whose strength is left to the evidence."""

    def add(
        self, part: str, names: ArrayLike, start: ArrayLike, width: ArrayLike, lower: float = -np.inf
    ) -> None:
        """Append a part, shaped like `names`."""
        names = np.asarray(names, str)
        self._parts[part] = len(self) + np.arange(names.size).reshape(names.shape)
        self.names += names.ravel().tolist()
        self.start, self.width, self.lower = (
            np.r_[old, np.broadcast_to(new, names.shape).ravel()]
            for old, new in ((self.start, start), (self.width, width), (self.lower, lower))
        )

    def constrain(self, places: Array, precision: Array) -> None:
        """Add a Gaussian prior on some unknowns."""
        self._priors.append((places, precision))

    def precision(self, strength: float = 1.0) -> Array:
        """The inverse covariance of the whole prior."""
        total = np.diag(self.width**-2.0)
        tuned = [(self.tunable[0], strength * self.tunable[1])] if self.tunable else []
        for places, precision in self._priors + tuned:
            total[np.ix_(places, places)] += precision
        return total

    def value(self, theta: Array, part: str, fixed: ArrayLike) -> Array:
        """A part's values, or `fixed` where it is not fitted."""
        return theta[self[part]] if part in self else np.asarray(fixed)

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, part: str) -> bool:
        return part in self._parts

    def __getitem__(self, part: str) -> Array:
        return self._parts[part]
