"""Search a fixed field under all six faults, with the instrument learnt, on ever more of one night."""

import argparse
import logging
import time
import warnings

import numpy as np

import millispeckle as ms
from benchmarks.unexplained.night import SIX, STAR, Night, told

PLACE, RING = 2.4 - 2j, (2.6, 3.7)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.unexplained.depth", description=__doc__)
    parser.add_argument("--frames", type=int, nargs="+", default=[8000, 32000, 128000])
    parser.add_argument("--planet", type=float, default=0, help="its flux; with none, no candidate is sought")
    parser.add_argument("--seed", type=int, default=3000)
    parser.add_argument("--without", nargs="*", choices=SIX, default=[], help="faults to leave out")
    parser.add_argument("--perfect", action="store_true", help="give the fit the true residual as its record")
    parser.add_argument("--noise-free", action="store_true", help="take the expected photons for the frames")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.getLogger("millispeckle").setLevel(logging.ERROR)
    keys = told(perfect=options.perfect) | {
        "fit": {"calibrate": True},
        "scan": {"max_candidates": 10 * bool(options.planet)},
    }
    faults = set(SIX) - set(options.without)
    for count in options.frames:
        night = Night(count, options.seed)
        planet = options.planet and options.planet * night.light(faults, PLACE)
        photons = STAR * night.light(faults) + planet
        frames = photons if options.noise_free else night.detected(photons)
        record, start = night.record(options.perfect), time.process_time()
        maps = ms.scan(frames, record, ms.Experiment.from_dict(keys))
        z = maps.x + 1j * maps.y
        empty = abs(z - PLACE) > 1.5 * bool(options.planet)
        ring = maps[["flux", "flux_sigma"]].where((RING[0] < abs(z)) & (abs(z) < RING[1]) & empty)
        false, sigma = (float((ring[name] ** 2).mean() ** 0.5) for name in ring)
        found = np.round([maps.candidate_flux, maps.candidate_flux_sigma], 1).T.tolist()
        print(
            f"{count} frames: false flux {false:.2f}, σ {sigma:.2f}, rms S/N "
            f"{float((maps.snr.where(empty) ** 2).mean() ** 0.5):.2f}, candidates {found}, "
            f"good fit {maps.good_fit.item()}, {time.process_time() - start:.0f} s",
            maps.config_lines.item(),
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
