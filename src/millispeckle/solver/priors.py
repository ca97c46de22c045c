"""Priors whose strength is learnt from the frames."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.solver.matrices import marginal
from millispeckle.solver.unknowns import Tunable, Unknowns

_STEP, _LEAP = 0.002, 25  # decades, and so many steps on a first look


def best_strengths(
    unknowns: Unknowns, theta: Array, score: Array, fisher: Array, rough: bool = False
) -> dict[str, float]:
    """The strengths of the tunable priors that maximise the evidence of the linearised model.

    Each is chosen in turn, and unless `rough` once more, with the others known.
    """
    strengths: dict[str, float] = {}
    if not (unknowns.tunable and np.isfinite(fisher).all() and np.isfinite(score).all()):
        return strengths
    information, total = unknowns.gradient(theta, score, -fisher), fisher + unknowns.precision()
    for name in [*unknowns.tunable] * min(len(unknowns.tunable), 1 if rough else 2):
        prior, known = unknowns.tunable[name], strengths.get(name, 1)
        strengths[name] = _best(prior, known, *marginal(total, information, prior.places))
        total[np.ix_(prior.places, prior.places)] += (strengths[name] - known) * prior.precision
    return {name: strength / unknowns.tunable[name].widening ** 2 for name, strength in strengths.items()}


def _best(prior: Tunable, known: float, covariance: Array, mean: Array) -> float:
    """The evidence follows from the posterior at any one strength, in the frame that makes both diagonal."""
    spreads, turn = np.linalg.eigh(prior.root @ covariance @ prior.root.T)
    # No posterior is wider than its prior, whatever the rounding.
    spreads, squares = spreads.clip(0, 1 / known), (turn.T @ (prior.root @ mean)) ** 2

    def likeliest(exponents: Array) -> int:
        change = 10.0 ** exponents[:, None] - known
        gains = 1 + change * spreads
        cost = np.sum(np.log(gains) + change * squares / gains, axis=1) - prior.rank * exponents * np.log(10)
        return int(cost.argmin())

    exponents = np.arange(prior.decades[0], prior.decades[1] + _STEP / 2, _STEP)
    near = exponents[max(_LEAP * (likeliest(exponents[::_LEAP]) - 1), 0) :][: 2 * _LEAP + 1]
    return float(10.0 ** near[likeliest(near)])
