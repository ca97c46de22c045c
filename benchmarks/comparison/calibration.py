"""Check the search's own statistics: the variance of its maps, its false alarms and its contrast curve."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import sem
from threadpoolctl import threadpool_limits

import millispeckle as ms
from millispeckle.wavefronts.synthetic import aeos_screens

MODES = [{"zernike": {"first": 41, "last": 50}}, {"sinusoid": {"x": 0, "y": -3.125}}]
TRUTH = [0.02, -0.03, 0.015, 0.025, -0.02, 0.01, -0.015, 0.03, -0.025, 0.02, 0.05]

_FALSE_ALARM = 0.1
_SCAN = {"false_alarm": _FALSE_ALARM, "max_candidates": 0}
_PAPER = {"aberration": {"modes": MODES, "truth": TRUTH}, "scan": _SCAN}
_SMALL = _PAPER | {
    "pupil": {"pixels": 32},
    "camera": {"pixels": 21, "sampling": 2.5},
    "scan": _SCAN | {"outer": 3},
}
_CASES: dict[str, tuple[int, int, dict[str, Any]]] = {
    "the paper's set-up": (1000, 8, _PAPER),
    "small": (64, 300, _SMALL),
    "small, star flux 300": (64, 300, _SMALL | {"star_flux": 300}),
    "small, 0.1 rad unseen, coherent for 5 frames": (
        500,
        30,
        _SMALL | {"sensor": {"unseen_rms": 0.1, "max_cycles": 10, "coherence_frames": 5}},
    ),
    "small, 0.1 rad of noise": (500, 20, _SMALL | {"sensor": {"noise_rms": 0.1, "max_cycles": 10}}),
}
_INJECTIONS = 60


def _maps(experiment: ms.Experiment, frames: int, seeds: range) -> Iterator[xr.Dataset]:
    """Each with its own turbulence, sensor error and photons."""
    for seed in seeds:
        expected, phase = ms.sense(aeos_screens(frames, experiment.pupil.pixels, seed), experiment, seed=seed)
        yield ms.scan(ms.add_noise(expected, experiment, seed), phase, experiment)


def planet_free() -> None:
    for name, (frames, count, keys) in _CASES.items():
        maps = list(_maps(ms.Experiment.from_dict(keys), frames, range(count)))
        means, squares = (np.array([np.nanmean(one["snr"] ** power) for one in maps]) for power in (1, 2))
        alarms = sum(bool(one["snr"].max() > one["threshold"]) for one in maps)
        print(
            f"{name}, {frames} frames: mean {means.mean():.2f} ± {sem(means):.2f}, mean square "
            f"{squares.mean():.2f} ± {sem(squares):.2f}, false alarms in {alarms} of {count} maps "
            f"({_FALSE_ALARM * count:g} expected)",
            flush=True,
        )


def recovery(frames: int = 200) -> None:
    """Put a planet on the planet-free map's contrast curve, at a random cell."""
    experiment, rng, found = ms.Experiment.from_dict(_SMALL), np.random.default_rng(0), []
    for seed, empty in enumerate(_maps(experiment, frames, range(_INJECTIONS))):
        row, column = rng.choice(np.argwhere(empty["snr"].notnull().values))
        x, y = float(empty["x"][column]), float(empty["y"][row])
        contrast = np.interp(np.hypot(x, y), empty["separation"], empty["contrast_5sigma"])
        injected = experiment.replace(sources=[{"x": x, "y": y, "flux": contrast * experiment.star_flux}])
        found += [float(one["snr"][row, column]) for one in _maps(injected, frames, range(seed, seed + 1))]
    print(
        f"planets on the 5σ curve: mean signal-to-noise {np.mean(found):.2f} ± {sem(found):.2f}, "
        f"above 5 in {np.sum(np.greater(found, 5))} of {len(found)}"
    )


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ms.FitWarning):
        planet_free()
        recovery()
