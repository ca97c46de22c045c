"""Experiment 3 of Frazin (2013), under each reading that its text allows (docs/studies/paper.md).

    python -m benchmarks.leakage [--seeds N]

The estimator is linear and the frames have no noise, so each figure is a bias, with no sampling error.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import millispeckle as ms
from millispeckle.arrays import Array
from millispeckle.config.loading import load_config
from millispeckle.figures.paper import BRIGHT, FAR, NEAR, PLANET
from millispeckle.fit.shared import SharedWeights
from millispeckle.optics.grid import annulus, pupil_grid
from millispeckle.recording import Recording
from millispeckle.wavefronts.synthetic import aeos_screens

EXPERIMENT = load_config(Path(__file__).parents[1] / "config.yaml").experiments["exp2"]
ESTIMATORS = ("linear", "reduced")
OFFSETS = {"far": 7 / 3.2, "near": 0.9}
WEIGHTS: dict[str, Callable[[Array], Array]] = {
    "those of Experiment 2": lambda light: light,
    "the same in every frame": lambda light: np.broadcast_to(light.mean(axis=0), light.shape),
    "none": lambda light: np.full_like(light, light.mean()),
}
"""From the light of Experiment 2 to the variance. The workflow's own weights see the bright planet too."""
OURS = "true intensity"


def light(phase: Array, experiment: ms.Experiment, offset: float) -> Array:
    """With the bright planet that far to the right of the fitted position."""
    source = {"x": PLANET[0] + offset, "y": PLANET[1], "flux": BRIGHT}
    return ms.simulate(phase, experiment.replace(sources=[source])).values


def biases(
    phase: Array, experiment: ms.Experiment, variance: Array, frames: dict[str, Array]
) -> Iterator[dict[str, object]]:
    """The leak, and the coefficients' rms error, for each estimator and each set of frames."""
    recording = Recording(phase, truth=variance)
    systems = {name: SharedWeights(experiment, name, recording) for name in ESTIMATORS}
    scores = systems["linear"].scores(list(frames.values()))
    for estimator, system in systems.items():
        for planet, fit in zip(frames, system.solve(system.factor(), scores), strict=True):
            error = fit["coefficients"].values - np.array(experiment.aberration.truth)
            numbers = {"leak": 100 * fit["flux"].item() / BRIGHT, "error": 1e3 * np.sqrt(np.mean(error**2))}
            yield {"estimator": estimator, "planet": planet, **numbers}


def as_run(
    phase: Array, experiment: ms.Experiment = EXPERIMENT, offsets: dict[str, float] = OFFSETS
) -> Iterator[dict[str, object]]:
    """Each planet under its own true weights, as in the workflow."""
    for planet, offset in offsets.items():
        frames = light(phase, experiment, offset)
        yield from biases(phase, experiment, frames, {planet: frames})


def weightings(phase: Array) -> Iterator[dict[str, object]]:
    """Under each reading of the weights."""
    yield from ({"weights": OURS} | row for row in as_run(phase))
    faint = ms.simulate(phase, EXPERIMENT).values
    frames = {planet: light(phase, EXPERIMENT, offset) for planet, offset in OFFSETS.items()}
    for name, variance in WEIGHTS.items():
        yield from ({"weights": name} | row for row in biases(phase, EXPERIMENT, variance(faint), frames))


def without_tilt(phase: Array) -> Array:
    """As from a sensor behind a perfect tip-tilt loop."""
    for tilt in np.array(pupil_grid(phase.shape[-1])) * annulus(phase.shape[-1]):
        phase = phase - np.multiply.outer(np.tensordot(phase, tilt, 2) / np.sum(tilt**2), tilt)
    return phase.astype(np.float32)


def flawed(**keys: object) -> ms.Experiment:
    """With those keys of the aberration changed."""
    return EXPERIMENT.replace(aberration=EXPERIMENT.aberration.replace(**keys))


def readings(phase: Array) -> Iterator[dict[str, object]]:
    """One other choice at a time, under the workflow's weights."""
    truth, sinusoid = np.array(EXPERIMENT.aberration.truth), EXPERIMENT.aberration.modes[-1].model_dump()
    # Counted from 0 in the order of OSA, 41 to 50 are these of Noll's.
    osa = [{"zernike": {"first": j, "last": j}} for j in (38, 40, 42, 44, 55, 53, 51, 49, 47, 46)]
    cases = {
        "1.75 λ/D, and 4 pixels": as_run(phase, offsets={"far": 1.75, "near": 4 / 3.2}),
        "to the left": as_run(phase, offsets={name: -offset for name, offset in OFFSETS.items()}),
        "OSA's Zernikes": as_run(phase, flawed(modes=[*osa, sinusoid])),
        "half the aberration": as_run(phase, flawed(truth=list(truth / 2))),
        "twice the aberration": as_run(phase, flawed(truth=list(truth * 2))),
        "no tip or tilt": as_run(without_tilt(phase)),
    }
    for name, rows in cases.items():
        yield from ({"reading": name} | row for row in rows)


def main() -> None:
    """Print the page's tables."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=8, help="draws of the wavefronts; the first is `make`'s")
    seeds = range(1, 1 + parser.parse_args().seeds)
    warnings.simplefilter("ignore", ms.FitWarning)
    pd.set_option("display.width", 200, "display.max_columns", None, "display.precision", 2)
    print(f"Leaks in %; the paper has {100 * FAR.leak:g} and {100 * NEAR.leak:g}. Errors in mrad rms.\n")
    draws = pd.DataFrame(
        {"seed": seed} | row for seed in seeds for row in weightings(aeos_screens(1000, 80, seed))
    ).pivot(index=["weights", "estimator", "seed"], columns="planet")
    print(draws.xs(1, level="seed"), end="\n\n")
    groups = draws.groupby(["weights", "estimator"])
    print(groups.agg(["min", "median", "max"]), end="\n\n")
    nearer = (draws["error", "near"] > draws["error", "far"]).groupby(["weights", "estimator"]).sum()
    print(nearer.rename(f"of {len(seeds)} draws, the nearer planet harms the coefficients more"), end="\n\n")
    others = pd.DataFrame(readings(aeos_screens(1000, 80, 1)))
    print(others.pivot(index=["reading", "estimator"], columns="planet"))


if __name__ == "__main__":
    main()
