"""Priors whose strength is learnt from the frames."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.solver.matrices import marginal
from millispeckle.solver.unknowns import Unknowns

_STEP = 0.002  # decades


def best_strengths(unknowns: Unknowns, theta: Array, score: Array, fisher: Array) -> dict[str, float]:
    """The strengths of the tunable priors that maximise the evidence of the linearised model."""
    strengths: dict[str, float] = {}
    if not (unknowns.tunable and np.isfinite(fisher).all() and np.isfinite(score).all()):
        return strengths
    information = unknowns.gradient(theta, score, -fisher)
    for name in [*unknowns.tunable] * min(len(unknowns.tunable), 2):
        prior = unknowns.tunable[name]
        # The evidence follows from the posterior at any one strength, in the frame that makes both diagonal.
        covariance, mean = marginal(fisher + unknowns.precision(strengths), information, prior.places)
        spreads, turn = np.linalg.eigh(prior.root @ covariance @ prior.root.T)
        known, squares = strengths.get(name, 1), (turn.T @ (prior.root @ mean)) ** 2
        exponents = np.arange(prior.decades[0], prior.decades[1] + _STEP / 2, _STEP)
        change = 10.0 ** exponents[:, None] - known
        # No posterior is wider than its prior, whatever the rounding.
        gains = 1 + change * spreads.clip(0, 1 / known)
        cost = np.sum(np.log(gains) + change * squares / gains, axis=1) - prior.rank * exponents * np.log(10)
        strengths[name] = float(10.0 ** exponents[cost.argmin()])
    return {name: strength / unknowns.tunable[name].widening ** 2 for name, strength in strengths.items()}
