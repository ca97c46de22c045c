"""Unknowns that each sequence has for itself, beside those that all share.

With A the curvature and g the gradient of one sequence's log-posterior, s the shared unknowns and l its own,
it adds the Schur complement A_ss − A_sl A_ll⁻¹ A_ls to their Fisher matrix, and g_s − A_sl A_ll⁻¹ g_l to
their score. Its own follow every step. So no matrix is ever larger than one sequence's.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.solver.matrices import inverse
from millispeckle.solver.probes import mended
from millispeckle.solver.steps import Request, Solution, screened
from millispeckle.solver.sums import Sums
from millispeckle.solver.unknowns import Scope, Unknowns


class Sequence:
    """From its own solution on. There the shared unknowns are `factors` times the common ones."""

    def __init__(
        self, unknowns: Unknowns, solution: Solution, sums: Callable[[Request], Sums], factors: Array
    ) -> None:
        self._unknowns, self.solution, self._sums, self._factors = unknowns, solution, sums, factors
        self._shared = unknowns.within(Scope.ALL)[1]
        self._own = np.setdiff1d(np.arange(len(unknowns)), self._shared)
        self._eliminate(solution.theta, solution.sums)

    def _eliminate(self, theta: Array, sums: Sums) -> None:
        shared, own, precision = self._shared, self._own, self.solution.precision
        # The shared unknowns' wide priors count once, and not for each sequence.
        precision = precision - np.diag(np.isin(np.arange(len(theta)), shared) * self._unknowns.width**-2.0)
        curvature, gradient = sums.fisher + precision, self._unknowns.gradient(theta, sums.score, precision)
        covariance = inverse(curvature[np.ix_(own, own)])
        self._follow = -covariance @ curvature[np.ix_(own, shared)]
        self.fisher = curvature[np.ix_(shared, shared)] + curvature[np.ix_(shared, own)] @ self._follow
        self.fisher *= np.outer(self._factors, self._factors)
        self.score = self._factors * (gradient[shared] + gradient[own] @ self._follow)
        self.values = theta[shared] / self._factors
        """The common unknowns at which those two hold."""
        self._theta = theta.copy()
        self._theta[own] += covariance @ gradient[own]

    def at(self, common: Array) -> Array:
        """All its unknowns, with its own at their best for those values of the common ones."""
        theta, step = self._theta.copy(), (common - self.values) * self._factors
        theta[self._shared] += step
        theta[self._own] += self._follow @ step
        return theta

    def move(self, common: Array) -> bool:
        """Sum its frames there. False if the model broke down."""
        theta, before = self.at(common), self.solution
        sums = mended(self._sums(screened(Request(theta, True), before.outliers)), before.precision)
        if sums.finite:
            self._eliminate(theta, sums)
            self.solution = replace(before, theta=theta, sums=sums, anchor=None)
        return sums.finite


def summed(sequences: list[Sequence], weights: Array, request: Request) -> Sums:
    """The answer to a request for the common unknowns, in which each sequence counts by its weight."""
    held = all(sequence.move(request.theta) for sequence in sequences)
    return Sums(
        objective=np.array(np.nan),
        score=weights @ np.array([one.score for one in sequences]) * (1 if held else np.nan),
        values=np.sum([one.solution.sums.values for one in sequences]),
        fisher=np.tensordot(weights, [one.fisher for one in sequences], 1),
        residual=np.zeros((0, 0)),  # every pass is a full one
    )
