"""Fit the experiments of real_sensor.yaml to pieces of several HCIPy loops, and tabulate the errors.

    python real_sensor.py FOLDER [--loops NAME ...] [--seed N] [--workers N]

Loops and fits that FOLDER already holds are not made again.
"""

import argparse
import json
import logging
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from make_data import HEAD_START, PLANET, record
from threadpoolctl import threadpool_limits

import millispeckle as ms

CONFIG = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))
LOOPS = {
    "long": {"frames": 32000},
    "shack_hartmann": {"frames": 8000, "sensor": "shack_hartmann"},
    "swinging": {"frames": 4000, "swing": 0.3},
    "poor": {"frames": 4000, "sensor": "shack_hartmann", "photons": 5000},
    "pyramid": {"frames": 8000},
}
# The loop, the experiment, the frames in a piece, and how many pieces.
FITS = [
    *(("pyramid", name, 1000, 8) for name in ("search", "learnt")),
    ("pyramid", "search", 8000, 1),
    *(("pyramid", name, 1000, 1) for name in ("naive", "flat_halo")),
    *(("pyramid", name, 1000, 3) for name in ("perfect_sensor", "perfect_sensor_learnt")),
    *((loop, name, 1000, 4) for loop in list(LOOPS)[1:4] for name in ("search", "learnt")),
    *(("shack_hartmann", name, 8000, 1) for name in ("search", "learnt")),
    *(("long", name, *cut) for cut in ((32000, 1), (8000, 4), (1000, 8)) for name in ("search", "learnt")),
]
SEARCH = {"inner": 2.5, "outer": 3.7, "false_alarm": 0.1, "max_candidates": 0}

_PLANET = complex(PLANET["x"], PLANET["y"])
_RINGS = np.outer([2.6, 3.6 * np.exp(0.3j)], np.exp(2j * np.pi * np.arange(11) / 11)).ravel()
PLACES = [{"x": z.real, "y": z.imag} for z in [_PLANET, *_RINGS[np.abs(_RINGS - _PLANET) > 1.2]]]
"""The planet, and 20 places where there is none."""


def fit_piece(data: Path, name: str, first: int, count: int) -> dict[str, float]:
    """One row of results. `search` maps the field, with the sensor learnt and the planet known."""
    keys = CONFIG["defaults"] | CONFIG["experiments"]["learnt" if name == "search" else name]
    keys = json.loads(json.dumps(keys).replace('"data/', '"'))
    experiment = ms.Experiment.from_dict(keys | {"first_frame": HEAD_START + first, "frames": count}, data)
    (report,) = (path for path in data.glob("*.fits") if path.stem in ("pyramid", "shack_hartmann"))
    phase = ms.read_wavefronts(
        data / "residual.fits" if keys["wavefronts"] == "residual" else report, experiment
    )
    frames = ms.read_frames(experiment.observed.path, experiment).values[first : first + count]
    camera = keys["camera"] | {"pixels": {"x": frames.shape[2], "y": frames.shape[1]}}
    experiment, start = experiment.replace(observed=None, camera=camera), time.process_time()
    if name == "search":
        maps = ms.scan(frames, phase.values, experiment.replace(fit_sources=PLACES[:1], scan=SEARCH))
        places = maps.x + 1j * maps.y
        snr = maps.residual_snr.where(np.abs(places - _PLANET) > 1)
        empty = maps[["flux", "flux_sigma"]].where(
            (abs(places - _PLANET) > 1.2) & (abs(abs(places) - 3.1) <= 0.5)
        )
        return {
            "empty": float((empty.flux**2).mean() ** 0.5),
            "empty_mean": float(empty.flux.mean()),
            "sigma": float((empty.flux_sigma**2).mean() ** 0.5),
            "cover_95": float((abs(empty.flux) < 1.96 * empty.flux_sigma).sum() / empty.flux.count()),
            "snr_square": float((snr**2).mean()),
            "alarms": float(snr.max() > maps.threshold),
        }
    fit = ms.estimate(frames, phase.values, experiment.replace(fit_sources=PLACES))
    flux, sigma = fit.flux.values, fit.flux_sigma.values
    return {
        "planet": flux[0],
        "empty": np.sqrt(np.mean(flux[1:] ** 2)),
        "empty_mean": flux[1:].mean(),
        "sigma": np.sqrt(np.mean(sigma**2)),
        "cover_95": np.mean(np.abs(flux - np.r_[PLANET["flux"], 0 * flux[1:]]) < 1.96 * sigma),
        "good": float(fit.good_fit and fit.converged),
        "explained": float(fit.get("explained_share", np.nan)),
        "seconds": time.process_time() - start,
    }


def _row(folder: Path, loop: str, name: str, count: int, piece: int) -> dict[str, object]:
    warnings.simplefilter("ignore")  # the column `good` counts the poor fits
    logging.getLogger("millispeckle").setLevel(logging.ERROR)
    kept = folder / loop / f"{name}_{count}_{piece}.json"
    if not kept.exists():
        with threadpool_limits(1):
            kept.write_text(json.dumps(fit_piece(folder / loop, name, piece * count, count)))
    return {"loop": loop, "fit": name, "frames": count} | json.loads(kept.read_text())


def study(folder: Path, loops: list[str], seed: int, workers: int | None) -> None:
    """Print a line for each entry of `FITS`: means over its pieces, and rms for `empty` and `sigma`."""
    for number, (loop, keys) in enumerate(LOOPS.items()):
        if loop in loops and not (folder / loop / "truth.fits").exists():
            record(folder / loop, seed=seed + number, **keys)
    jobs = [(folder, *fit, piece) for *fit, pieces in FITS if fit[0] in loops for piece in range(pieces)]
    with ProcessPoolExecutor(workers) as pool:
        table = pd.DataFrame(pool.map(_row, *zip(*jobs, strict=True)))
    table[["empty", "sigma"]] **= 2
    groups = table.groupby(["loop", "fit", "frames"], sort=False)
    summary = groups.mean()
    summary[["empty", "sigma"]] **= 0.5
    summary.insert(0, "pieces", groups.size())
    print(summary.round(2).to_string(na_rep=""))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--loops", nargs="+", choices=LOOPS, default=list(LOOPS))
    parser.add_argument("--seed", type=int, default=201, help="that of the first loop")
    parser.add_argument("--workers", type=int, help="by default, all cores")
    study(**vars(parser.parse_args()))
