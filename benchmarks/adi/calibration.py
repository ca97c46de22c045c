"""False alarms, bias and coverage on HCIPy's sequences: python -m benchmarks.adi.calibration [NIGHTS]"""

import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import millispeckle as ms
from benchmarks.adi.simulated import SAMPLING, experiment, observe

CASES: dict[str, dict[str, Any]] = {
    "60°, speckles that last 15 frames": {"span_deg": 60},
    "25°, speckles that last 100 frames": {"span_deg": 25, "memory": 100},
    "120°, speckles that last 3 frames": {"span_deg": 120, "memory": 3},
    "A fixed field, with the default false alarm": {"span_deg": 0},
}
SIZE: dict[str, Any] = {"pixels": 37, "frames": 24}
FALSE_ALARM = 0.2
SEPARATIONS = np.array([3.2, 5])
"""λ/D. The planets pass through the coronagraph, and the PSF does not."""
SIGMAS = 10


def one_night(seed: int, keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A search of empty sky; and of the same night with two planets, at ten times that search's σ."""
    night = observe(seed, **SIZE, **keys)
    # In a fixed field, so lax a threshold has the search fit speckle after speckle, for a minute a night.
    false_alarm = FALSE_ALARM if keys["span_deg"] else 0.001
    setup = experiment(night, folder, scan={"inner": 2, "false_alarm": false_alarm})
    empty = ms.scan(night.frames, None, setup)
    places = SEPARATIONS * np.exp(2j * np.pi * np.random.default_rng(seed).random(2))
    contrasts = SIGMAS / 5 * empty["contrast_5sigma"].interp(separation=SEPARATIONS).values
    planets = tuple(zip(places.real, places.imag, contrasts, strict=True))
    frames = observe(seed, **SIZE, planets=planets, **keys).frames
    start = [{"x": x, "y": y} for x, y, _ in planets]
    fit = ms.estimate(frames, None, setup.replace(fit_sources=start, fit={"positions": True}))
    offsets = [
        (fit[f"source_{a}"] - true) / fit[f"source_{a}_sigma"]
        for a, true in (("x", places.real), ("y", places.imag))
    ]
    return {
        "alarm": empty.sizes["candidate"] > 0,
        "snr": float(np.sqrt((empty["snr"] ** 2).mean())),
        "ratio": fit["contrast"].values / contrasts,
        "flux": (fit["contrast"].values - contrasts) / fit["contrast_sigma"].values,
        "position": np.ravel(offsets),
    }


def main(count: int = 20) -> None:
    print(f"{count} nights each, at {SAMPLING:g} pixels per λ/D, with a false alarm of {FALSE_ALARM}")
    print("| Frames | False alarms | rms S/N | Flux over the truth | Flux covered | Position covered |")
    for number, (name, keys) in enumerate(CASES.items()):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            nights = [one_night(1000 * (number + 1) + seed, keys, Path(folder)) for seed in range(count)]
        alarm, snr, ratio, flux, position = (np.ravel([one[key] for one in nights]) for key in nights[0])
        covered = [
            f"{np.mean(np.abs(errors) < 1.96):.0%} (rms {np.sqrt(np.mean(errors**2)):.2f}σ)"
            for errors in (flux, position)
        ]
        bias = f"{ratio.mean():.3f} ± {ratio.std() / np.sqrt(len(ratio)):.3f}"
        print(f"| {name} | {alarm.sum()} | {snr.mean():.2f} | {bias} | {' | '.join(covered)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
