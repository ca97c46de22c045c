"""One empirical procedure for every method's contrast.

The noise is the scatter of a method's planet-free images about their mean, over a ring. The throughput is
the change that injected planets make. A planet at 5 × noise / throughput is found half of the time, at a
threshold that Gaussian noise passes with a probability of 2.9e-7.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.comparison.observations import SAMPLING, Observation
from millispeckle.arrays import Array

STEP_PIXELS = 3  # a resolution element, on the camera's own pixels
STEP, INNER, OUTER = STEP_PIXELS / SAMPLING, 2.7, 3.7
_LATTICE = np.mgrid[-3:4, -3:4].reshape(2, -1).T
CELLS = _LATTICE[np.abs(STEP * np.hypot(*_LATTICE.T) - (INNER + OUTER) / 2) < (OUTER - INNER) / 2]
"""(position, xy) in steps."""
_PLANETS = [int(np.flatnonzero((cell == CELLS).all(axis=1))[0]) for cell in ((3, 1), (-2, 2), (0, -3))]
_SIGMAS = 5
_FIRST_CONTRAST = 2e-3

Reduction = Callable[[Observation], dict[str, Array]]
"""Gives an image's values at `CELLS` for each of some settings, under their descriptions."""


@dataclass(frozen=True)
class Limit:
    """A method's 5σ contrast, and the setting that gave it."""

    contrast: float
    throughput: float
    setting: str
    tried: int


def _throughput(empty: Array, lit: Array, contrast: float) -> Array:
    return np.mean((lit - empty)[..., _PLANETS], axis=-1) / contrast


def _best(reductions: Sequence[Reduction], trial: Observation) -> tuple[Reduction, str, float, int]:
    """The reduction and the setting that do best on `trial`, their throughput, and how many were tried."""
    lit, found = trial.injected(STEP * CELLS[_PLANETS], _FIRST_CONTRAST), []
    for reduction in reductions:
        before, after = reduction(trial), reduction(lit)
        for setting, values in before.items():
            throughput = float(_throughput(values, after[setting], _FIRST_CONTRAST))
            found.append(
                (values.std() / throughput if throughput > 0 else np.inf, reduction, setting, throughput)
            )
    return (*min(found, key=lambda item: item[0])[1:], len(found))


def limit(
    reductions: Sequence[Reduction], observations: Sequence[Observation], trial: Observation | None
) -> Limit:
    """On `observations`, with planets at that very limit. Any choice of settings is made on `trial`."""
    reduction, setting, guess, tried = _best(reductions, trial) if trial else (reductions[0], "", 1.0, 1)
    results = [reduction(observation) for observation in observations]
    setting = setting or next(iter(results[0]))
    empty = np.array([result[setting] for result in results])
    noise = float(np.sqrt(empty.var(axis=1, ddof=1).mean()))
    contrast = _SIGMAS * noise / guess
    lit = reduction(observations[0].injected(STEP * CELLS[_PLANETS], contrast))[setting]
    throughput = float(_throughput(empty[0], lit, contrast))
    return Limit(_SIGMAS * noise / throughput, throughput, setting, tried)
