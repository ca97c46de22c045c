"""Search empty sky under each fault in turn, and tabulate how true the error bars are."""

import argparse
import logging
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import millispeckle as ms
from benchmarks.unexplained.night import FAULTS, SIX, STAR, Night, told

FALSE_ALARM, RING = 0.1, (2.6, 3.7)
CASES = {"nothing": (), **{name: (name,) for name in FAULTS}, "six": SIX}


def measured(maps: xr.Dataset) -> dict[str, float]:
    """Of a map of empty sky: mean squares, to be averaged over draws, and shares."""
    radius = np.hypot(maps.x, maps.y)
    ring = maps[["flux", "flux_sigma"]].where((RING[0] < radius) & (radius < RING[1]))
    return {
        "false_flux": float((ring.flux**2).mean()),
        "sigma": float((ring.flux_sigma**2).mean()),
        "snr": float((maps.snr**2).mean()),
        "cover_95": float((abs(maps.snr) < 1.96).sum() / maps.snr.count()),
        "alarms": float(maps.snr.max() > maps.threshold),
        "allowed": float(maps.unexplained_rms > 0),
        "drift": float(maps.drift_rms > 0),
    }


def _rows(count: int, seed: int, case: str, perfect: bool) -> dict[str, object]:
    warnings.simplefilter("ignore")
    logging.getLogger("millispeckle").setLevel(logging.ERROR)
    with threadpool_limits(1):
        night, scan = Night(count, seed), {"false_alarm": FALSE_ALARM, "max_candidates": 0}
        frames, record = night.detected(STAR * night.light(CASES[case]), CASES[case]), night.record(perfect)
        start = time.process_time()
        maps = ms.scan(frames, record, ms.Experiment.from_dict(told(perfect=perfect) | {"scan": scan}))
    row = {"case": case, **measured(maps), "seconds": time.process_time() - start}
    print(f"night {seed}: {case}", flush=True)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.unexplained", description=__doc__)
    parser.add_argument("--frames", type=int, default=4000)
    parser.add_argument("--draws", type=int, default=3, help="of each case; every one has its own night")
    parser.add_argument("--seed", type=int, default=2000, help="that of the first night")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--perfect", action="store_true", help="give the fit the true residual")
    parser.add_argument("--workers", type=int, help="by default, all cores")
    options = parser.parse_args()
    jobs = [
        (options.frames, options.seed + number, case, options.perfect)
        for number, case in enumerate(options.cases * options.draws)
    ]
    with ProcessPoolExecutor(options.workers) as pool:
        table = pd.DataFrame(pool.map(_rows, *zip(*jobs, strict=True)))
    summary = table.groupby("case", sort=False).mean()
    summary.loc["all"] = summary.mean()
    summary[["false_flux", "sigma", "snr"]] **= 0.5
    print(summary.round(2).to_string())


if __name__ == "__main__":
    main()
