"""The noise of a map of signal-to-noise, measured against the separation from the star.

A formal error bar knows only the noise that the model has. At one separation, though, every place suffers
alike from what the model lacks, so the map's own scatter measures the whole:

    κ²(r) = Σ w_j z_j² / Σ w_j

over the places j that hold no source, about a power law in r, with weights w that fall away from r. Few of
those places are independent, so z / κ follows Student's t with ν = (Σ w)² / Σ w_i w_j ρ_ij² degrees of
freedom, for the correlation ρ of the noise (Mawet et al. 2014, ApJ 792, 97).
"""

from dataclasses import dataclass

import numpy as np
import scipy

from millispeckle.arrays import Array

SOURCE_RADIUS = 1.25
"""λ/D around a source within which the map is not noise: its core, out to the first dark ring."""

_RING_STEP = 0.25  # λ/D between the separations at which the noise is worked out
_FREEDOM = 24  # that a ring is widened to hold. Its noise is then good to 15%, and a 5σ limit costs 7σ
_PEAK = 4.0
"""σ, were the noise known, above which a peak is a source. Each further one needs half a σ more, since what
is left has been picked for being low."""
_MOST_PEAKS = 4
_CROWDED = 0.3  # of the positions: with fewer left, sources are not left out
_SLOPES = np.linspace(-6, 6, 121)
_USUAL_SLOPE = 0.7  # the width of its prior: formal error bars already follow most of the trend
_WIDTHS = 0.35 * 1.2 ** np.arange(24)  # λ/D


@dataclass(frozen=True)
class RingNoise:
    """κ and ν at each of `separations`."""

    separations: Array
    scatter: Array
    freedom: Array
    rings: float = 1
    """About how many of them are independent."""

    def scatter_at(self, positions: Array) -> Array:
        """κ at (position, xy): the factor on a formal error bar."""
        return np.asarray(np.interp(np.hypot(*positions.T), self.separations, self.scatter))

    def freedom_at(self, positions: Array) -> Array:
        """ν there."""
        return np.asarray(np.interp(np.hypot(*positions.T), self.separations, self.freedom))

    @property
    def chance(self) -> float:
        """That noise of unit scatter gives a ring so high a κ anywhere, by Bonferroni's bound."""
        return float(
            min(scipy.special.chdtrc(self.freedom, self.freedom * self.scatter**2).min() * self.rings, 1)
        )

    @property
    def chance_below(self) -> float:
        """The same for so low a κ."""
        return float(
            min(scipy.special.chdtr(self.freedom, self.freedom * self.scatter**2).min() * self.rings, 1)
        )


def ring_noise(positions: Array, snr: Array, empty: Array | None = None) -> RingNoise:
    """From a map's formal `snr` at (position, xy) in λ/D, on a square grid. NaN is no value.

    `empty` marks the positions that hold noise alone, by default all. Leave out those within `SOURCE_RADIUS`
    of a source, fitted or suspected, so that it does not raise its own noise.
    """
    radius = np.hypot(*positions.T)
    separations = np.arange(radius.min(), radius.max() + _RING_STEP, _RING_STEP)
    used = np.isfinite(snr) & (True if empty is None else empty)
    if not used.any():
        return RingNoise(separations, np.ones_like(separations), np.ones_like(separations))
    ring = np.rint((radius[used] - separations[0]) / _RING_STEP).astype(int)
    count, squares = (np.bincount(ring, values, len(separations)) for values in (None, snr[used] ** 2))
    # An offset of the whole ring counts in κ, but is no reason to think the places fewer.
    every = np.ones(len(ring), bool)
    centred = snr[used] - ring_mean(radius[used], snr[used], every)
    spread = np.sqrt(np.maximum(ring_mean(radius[used], centred**2, every), 1e-30))
    shared = _places_alike(positions[used], centred / spread)
    logs = np.log(np.maximum(separations, _RING_STEP))
    slope, slope_variance = _power_law(logs, count / shared, squares / shared)
    trend, apart = np.exp(slope * logs), np.subtract.outer(separations, separations)
    weights = np.exp(-0.5 * (apart / _WIDTHS[:, None, None]) ** 2)  # (width, separation, ring)
    freedom = (weights @ count) ** 2 / np.maximum(weights**2 @ count * shared, 1e-300)
    enough = np.argmax(freedom >= np.minimum(_FREEDOM, 0.9 * freedom.max(axis=0)), axis=0)
    chosen = enough, np.arange(len(separations))
    shares = weights[chosen] / (weights[chosen] @ count)[:, None]
    scatter = np.sqrt(trend * (shares @ (squares / trend)))
    # At the ends of the range a ring leans on the slope, and is as much less sure.
    spread = 2 / freedom[chosen] + slope_variance * (logs - shares @ (count * logs)) ** 2
    rings = 1 + np.sum(_RING_STEP / _WIDTHS[enough])
    return RingNoise(separations, np.maximum(scatter, 1e-6), np.maximum(2 / spread, 1), rings)


def _power_law(logs: Array, places: Array, squares: Array) -> tuple[float, float]:
    """The mean and the variance of γ in κ² ∝ r^γ, from each ring's log r, independent places and Σ z²."""
    centred = logs - np.average(logs, weights=places)
    level = np.exp(-np.outer(_SLOPES, centred)) @ squares + 1e-300
    likelihood = -places.sum() / 2 * np.log(level) - (_SLOPES / _USUAL_SLOPE) ** 2 / 2
    chances = scipy.special.softmax(likelihood)
    return float(chances @ _SLOPES), float(chances @ _SLOPES**2 - (chances @ _SLOPES) ** 2)


def noise_beside_sources(positions: Array, snr: Array, sources: Array, mirrored: bool = False) -> RingNoise:
    """`ring_noise`, without the fitted `sources` (source, xy) and any further ones that the map shows.

    Several peaks would hide each other, so a few are left out in turn, and all are sources down to the last
    that stands out (Rosner 1983, Technometrics 25, 165). A `mirrored` one has a negative opposite it.
    """

    def beside(points: Array) -> Array:
        points = np.vstack([points, -points]) if mirrored else points
        return np.all(np.linalg.norm(positions[:, None] - points, axis=-1) > SOURCE_RADIUS, axis=1)

    known = np.isfinite(snr)
    fewest, empty = _CROWDED * known.sum(), known & beside(sources)
    empty = empty if empty.sum() > fewest else known
    noise = trial = ring_noise(positions, snr, empty)
    for count in range(_MOST_PEAKS if empty.any() else 0):
        peak = [np.argmax(np.where(empty, snr / trial.scatter_at(positions), -np.inf))]
        if (empty := empty & beside(positions[peak])).sum() <= fewest:
            break
        trial = ring_noise(positions, snr, empty)
        if snr[peak] / trial.scatter_at(positions[peak]) > as_student(
            _PEAK + count / 2, trial.freedom_at(positions[peak])
        ):
            noise = trial
    return noise


def ring_mean(radius: Array, values: Array, used: Array) -> Array:
    """At each separation in λ/D, the mean of the values that are `used` within about a λ/D of it."""
    ring = np.rint(radius / _RING_STEP).astype(int)
    used = used if used.any() else ~used
    weights = 1 / (1 + (np.subtract.outer(*[np.arange(ring.max() + 1)] * 2) * _RING_STEP / 0.75) ** 6)
    count, total = (weights @ np.bincount(ring[used], one, len(weights)) for one in (None, values[used]))
    return (total / count)[ring]


def _places_alike(positions: Array, values: Array) -> float:
    """Σ_j ρ_ij² for a typical i, from values of unit scatter: over its neighbours, and those opposite it.

    A Gaussian correlation function is laid through that of the nearest neighbours. Whatever is symmetric
    about the star, such as a fitted halo, ties each place to the opposite one.
    """
    if len(values) < 2:
        return 1.0
    tree = scipy.spatial.KDTree(positions)
    step = float(np.median(tree.query(positions, [2])[0]))
    first, second = tree.query_pairs(1.01 * step, output_type="ndarray").T
    near = np.clip(1 - np.mean((values[first] - values[second]) ** 2) / 2, 0, 0.99)
    distance, mirror = tree.query(-positions)
    opposite = np.mean((values * values[mirror])[distance < step / 2]) if distance.min() < step / 2 else 0
    return float(np.sum(near ** (2 * np.arange(-30, 31) ** 2)) ** 2 * (1 + min(opposite**2, 1)))


def as_gaussian(t: Array, freedom: Array) -> Array:
    """The Gaussian deviate that is as rare as Student's `t`."""
    return np.sign(t) * -scipy.special.ndtri(np.maximum(scipy.special.stdtr(freedom, -np.abs(t)), 1e-300))


def as_student(level: float, freedom: Array) -> Array:
    """The inverse of `as_gaussian`: the threshold on z / κ that is as safe as `level` is for known noise."""
    return -scipy.special.stdtrit(freedom, scipy.special.ndtr(-level))
