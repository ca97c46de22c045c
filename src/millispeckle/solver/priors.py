"""Priors whose strength is learnt from the frames."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.solver.matrices import inverse
from millispeckle.solver.unknowns import Unknowns

_STEP = 0.002  # decades


def best_strengths(unknowns: Unknowns, theta: Array, score: Array, fisher: Array) -> dict[str, float]:
    """The strengths of the tunable priors that maximise the evidence of the linearised model."""
    strengths: dict[str, float] = {}
    if not (unknowns.tunable and np.isfinite(fisher).all() and np.isfinite(score).all()):
        return strengths
    information = score + fisher @ (theta - unknowns.start)
    for name in [*unknowns.tunable] * min(len(unknowns.tunable), 2):
        prior = unknowns.tunable[name]
        # The evidence follows from the posterior at any one strength, in the frame that makes both diagonal.
        known, covariance = strengths.get(name, 1), inverse(fisher + unknowns.precision(strengths))
        root = _root(prior.precision)
        spreads, turn = np.linalg.eigh(root @ covariance[np.ix_(prior.places, prior.places)] @ root.T)
        squares = (turn.T @ (root @ (covariance[prior.places] @ information))) ** 2
        exponents = np.arange(prior.decades[0], prior.decades[1] + _STEP / 2, _STEP)
        change = 10.0 ** exponents[:, None] - known
        # No posterior is wider than its prior, whatever the rounding.
        gains = 1 + change * spreads.clip(0, 1 / known)
        cost = np.sum(np.log(gains) + change * squares / gains, axis=1) - prior.rank * exponents * np.log(10)
        strengths[name] = float(10.0 ** exponents[cost.argmin()])
    return {name: strength / unknowns.tunable[name].widening ** 2 for name, strength in strengths.items()}


def _root(precision: Array) -> Array:
    """R, for which RᵀR is the precision."""
    if np.count_nonzero(precision) == np.count_nonzero(np.diag(precision)):
        return np.sqrt(precision)
    values, vectors = np.linalg.eigh(precision)
    return (vectors * np.sqrt(values.clip(0))).T
