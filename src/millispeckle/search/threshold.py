"""The signal-to-noise that a planet-free map passes with a given probability.

High peaks are rare and far apart, so their number is Poisson. Its mean is the sum, over the positions, of
the chance to be above the threshold and above the neighbours along both axes: the discrete local maxima of
Taylor, Worsley and Gosselin. That tends to Bonferroni's bound on a coarse grid, and to the expected Euler
characteristic on a fine one.
"""

import numpy as np
import scipy

from millispeckle.arrays import Array

_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(12)
_SKEWNESS = (1e-4, 1e3)


def threshold(
    false_alarm: float,
    searched: Array,
    correlation: float,
    skewness: Array | float = 0,
    freedom: Array | float = np.inf,
) -> float:
    """For a map that is searched where the (y, x) mask `searched` is true.

    `correlation` is that of neighbouring positions. `skewness`, one value or a map, is that of photon noise.
    `freedom`, one value or one for each position, is the degrees of freedom with which σ was measured.
    """
    padded = np.pad(searched, 1).astype(int)
    neighbours = [
        (padded[:-2, 1:-1] + padded[2:, 1:-1])[searched],
        (padded[1:-1, :-2] + padded[1:-1, 2:])[searched],
    ]
    # The tail is that of a gamma variable with the same skewness.
    shape = 4 / np.clip(np.broadcast_to(skewness, searched.shape)[searched], *_SKEWNESS) ** 2
    rho = float(np.clip(correlation, 0, 1 - 1e-6))

    def excess(snr: float) -> float:
        tail = np.maximum(scipy.special.gammaincc(shape, shape + snr * np.sqrt(shape)), 1e-200)
        return float(np.log(_peaks(tail, neighbours, rho) / -np.log1p(-false_alarm)))

    high = 8.0
    while excess(high) > 0:
        high *= 2
    level = 0.0 if excess(0) <= 0 else float(scipy.optimize.brentq(excess, 0, high, xtol=1e-4))
    if np.isinf(freedom).all():
        return level
    # A measured σ makes the tails those of Student's t.
    each = min(false_alarm / len(shape), 0.1)
    kinds, counts = np.unique(np.round(freedom, 1), return_counts=True)
    ends = -scipy.special.stdtrit(kinds[[-1, 0]], each) * [0.99, 1.01]
    wider = scipy.optimize.brentq(
        lambda t: np.average(scipy.special.stdtr(kinds, -t), weights=counts) / each - 1, *ends
    )
    return level * float(wider / -scipy.special.ndtri(each))


def _peaks(tail: Array, neighbours: list[Array], rho: float) -> float:
    """The mean number of local maxima above a level that each position passes with the chance `tail`."""
    heights = -scipy.special.ndtri(tail[:, None] * np.exp(-_NODES))
    margin = heights * np.sqrt((1 - rho) / (1 + rho))
    above_one = scipy.special.ndtr(margin)
    # With a Gaussian correlation function, opposite neighbours correlate by -ρ² once the centre is given.
    above_both = above_one - 2 * scipy.special.owens_t(margin, np.sqrt((1 + rho**2) / (1 - rho**2)))
    along_y, along_x = (np.choose(count[:, None], [1, above_one, above_both]) for count in neighbours)
    return float(tail @ (along_y * along_x) @ _WEIGHTS)
