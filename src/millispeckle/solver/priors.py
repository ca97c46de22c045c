"""Priors whose strength is learnt from the frames."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.solver.matrices import inverse
from millispeckle.solver.unknowns import Unknowns


def best_strengths(unknowns: Unknowns, theta: Array, score: Array, fisher: Array) -> dict[str, float]:
    """The strengths of the tunable priors that maximise the evidence of the linearised model."""
    strengths: dict[str, float] = {}
    if not (unknowns.tunable and np.isfinite(fisher).all() and np.isfinite(score).all()):
        return strengths
    from scipy.optimize import minimize_scalar

    information = score + fisher @ (theta - unknowns.start)

    def cost(exponent: float, name: str) -> float:
        covariance = inverse(fisher + unknowns.precision(strengths | {name: 10.0**exponent}))
        spread = np.linalg.slogdet(covariance)[1] + unknowns.tunable[name].rank * exponent * np.log(10)
        return float(-spread - information @ covariance @ information)

    for name in [*unknowns.tunable] * min(len(unknowns.tunable), 2):
        bounds = unknowns.tunable[name].decades
        strengths[name] = float(
            10.0 ** minimize_scalar(cost, bounds=bounds, args=(name,), options={"xatol": 0.01}).x
        )
    return strengths
