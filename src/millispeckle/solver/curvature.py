"""What the steps know of the objective's curvature, as its inverse."""

from collections.abc import Callable

import numpy as np

from millispeckle.arrays import Array
from millispeckle.solver.matrices import inverse, newton_step
from millispeckle.solver.unknowns import Unknowns

Times = Callable[[Array, Array], Array]
"""At theta, (direction, unknown) times the Fisher matrix of a sample of frames, scaled to all."""

_ROUNDS, _MOST_ROUNDS = 4, 24
_ASTRAY = 0.25  # of a step's gain: where more is still untried, the matrix is stale, and the rounds go on
_SETTLED = 0.02  # σ, rms: a round that changes the step by less is the last
_SHARE = 0.1  # nor is the sample good to much less than this share of a step


def _updated(covariance: Array, steps: Array, changes: Array) -> Array:
    """The BFGS update, after which each of `changes` (pair, unknown) gives its step."""
    overlap = steps @ changes.T
    duals, moved = inverse((overlap + overlap.T) / 2) @ steps, changes @ covariance
    cross = (moved - (overlap + moved @ changes.T) @ duals / 2).T @ duals
    return covariance - cross - cross.T


class Curvature:
    """A Fisher matrix's inverse, mended along the steps so far.

    Where that matrix comes from probes, it is only the preconditioner of `times`.
    """

    def __init__(self, fisher: Array, precision: Array, times: Times | None = None) -> None:
        self._base, self._precision, self._times = inverse(fisher + precision), precision, times
        self.sigma = np.sqrt(np.diag(self._base))
        self.covariance = self._base
        self._pairs: list[tuple[Array, Array]] = []

    def know(self, steps: Array, changes: Array) -> None:
        """Each of (pair, unknown) changes the gradient by that much, on all frames."""
        self._pairs.append((steps, changes))
        self.covariance = _updated(self.covariance, steps, changes)

    def learn(self, step: Array, change: Array) -> None:
        """As `know`, for a step that was taken, unless the objective was nearly flat along it."""
        if step @ change > 0.1 * change @ self.covariance @ change:
            self.know(step[None], change[None])

    def columns(self, theta: Array, chosen: Array) -> Array:
        """Some of the covariance's, with most of the probes' noise taken out by one product on the sample."""
        columns = self.covariance[chosen]
        if self._times is None:
            return columns
        products = self._times(theta, columns) + columns @ self._precision
        sound = np.all(np.sum(columns * products, axis=1) > 0) and np.isfinite(products).all()
        return _updated(self.covariance, columns, products)[chosen] if sound else columns

    def step(self, unknowns: Unknowns, theta: Array, score: Array) -> tuple[Array, Array]:
        """The Gauss-Newton step (F + Π)⁻¹ g, within the unknowns' bounds; and the gradient g."""
        gradient = unknowns.gradient(theta, score, self._precision)
        self._sharpen(theta, gradient)
        return newton_step(self.covariance, gradient, theta - unknowns.lower), gradient

    def _sharpen(self, theta: Array, gradient: Array) -> None:
        """Before a step: conjugate gradients on the sample, for what the pairs leave of the gradient."""
        if self._times is None:
            return
        for steps, changes in reversed(self._pairs):
            gradient = gradient - (inverse(steps @ changes.T) @ (steps @ gradient)) @ changes
        base, step = self._base, self._base @ gradient
        size = np.sqrt(abs(step @ gradient) / len(step))
        tried, products, fresh = np.zeros((0, len(step))), np.zeros((0, len(step))), step
        for count in range(_MOST_ROUNDS):
            if count >= _ROUNDS and not fresh @ gradient > _ASTRAY * step @ gradient:
                break
            if not np.sqrt(np.mean((fresh / self.sigma) ** 2)) > max(_SETTLED, _SHARE * size):
                break
            product = self._times(theta, fresh[None])[0] + self._precision @ fresh
            if not fresh @ product > 0:
                break
            tried, products = np.vstack([tried, fresh]), np.vstack([products, product])
            self._base = _updated(base, tried, products)
            step = self._base @ gradient
            fresh = step - (inverse(tried @ products.T) @ (products @ step)) @ tried
        self.covariance = self._base
        for steps, changes in self._pairs:
            self.covariance = _updated(self.covariance, steps, changes)
