"""One procedure for every method's false flux.

It is the rms of a method's map of empty sky over a ring, divided by the throughput: the share of injected
planets' flux by which that map rises.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.comparison.observation import PLANET_FLUX, PLANETS, Observation
from millispeckle.arrays import Array

INNER, OUTER = 2.6, 3.7
_LATTICE = (np.arange(-3, 4) + 1j * np.arange(-3, 4)[:, None]).ravel()
PLACES = _LATTICE[(abs(_LATTICE) >= INNER) & (abs(_LATTICE) <= OUTER)]
"""x + jy in λ/D. They are 1 λ/D apart, so their values are nearly independent."""
_LIT = np.isin(PLACES, PLANETS)

Reduction = Callable[[Observation], dict[str, Array]]
"""Gives a map's values at `PLACES` for each of some settings, under their descriptions."""


@dataclass(frozen=True)
class Score:
    """Of one setting on one night. The throughput is in the map's own unit for each photon."""

    setting: str
    false_flux: float
    throughput: float


def at_places(image: Array, sampling: float) -> Array:
    """The values of a map that is centred on the star, and has `sampling` cells to a λ/D."""
    y, x = (len(image) // 2 + np.rint(sampling * axis).astype(int) for axis in (PLACES.imag, PLACES.real))
    return image[y, x]


def scores(reduction: Reduction, observation: Observation) -> list[Score]:
    """A setting that loses the planets, or leaves a place without a value, scores infinity."""
    empty, lit, found = reduction(observation), reduction(observation.with_planets()), []
    for setting, values in empty.items():
        throughput = float(np.mean((lit[setting] - values)[_LIT])) / PLANET_FLUX
        rms = float(np.sqrt(np.mean(values**2)))
        found.append(Score(setting, rms / throughput if throughput > 0 and rms >= 0 else np.inf, throughput))
    return found


def measure(
    reductions: Sequence[Reduction], trial: Observation | None, scored: Observation
) -> dict[str, object]:
    """Choose a setting on `trial`, and score it on another night. Without a trial there is no choice."""
    if trial is None:
        (only,) = scores(reductions[0], scored)
        return vars(only)
    tried = [scores(reduction, trial) for reduction in reductions]
    leaders = [min(own, key=lambda score: score.false_flux) for own in tried]
    reduction, chosen = min(zip(reductions, leaders, strict=True), key=lambda pair: pair[1].false_flux)
    fresh = next(score for score in scores(reduction, scored) if score.setting == chosen.setting)
    on_trial = {score.setting: score.false_flux for score in leaders}
    return vars(fresh) | {"tried": sum(map(len, tried)), "on_trial": on_trial}
