"""How often the calibration converges from the far corner of every range at once."""

import argparse
import logging
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import millispeckle as ms
from benchmarks.instrument.observatory import Observatory, Turbulence, detected
from millispeckle.config.fit import GEOMETRY

_STOP = {"outer": 0.9, "inner": 0.25}
CORONAGRAPHS = {
    "perfect": ("perfect", {}),
    "Lyot": ({"lyot": {"mask_radius": 1.5, "stop": _STOP}}, {"mask_radius": 1.5}),
    "vortex": ({"vortex": {"charge": 2, "stop": _STOP}}, {"charge": 2}),
}
_SAMPLING, _STAR, _PLANET = 2.8, 2e5, (-2.2, 1.6, 60.0)


def converges(name: str, seed: int) -> bool:
    """To a good fit, with the planet within 4 σ: from 2 pixels, 15%, 10°, a factor 2 and a factor 100."""
    warnings.simplefilter("ignore", ms.FitWarning)
    logging.getLogger("millispeckle").setLevel(logging.ERROR)
    rng, (coronagraph, optics) = np.random.default_rng(seed), CORONAGRAPHS[name]
    signs, star = rng.choice([-1.0, 1.0], 4), 11 + 11j + 2 * np.exp(2j * np.pi * rng.random())
    keys = {
        "pupil": {"pixels": 32, "obstruction": 0.15},
        "coronagraph": coronagraph,
        "camera": {
            "pixels": 23,
            "sampling": _SAMPLING * (1 + 0.15 * signs[0]),
            "star": {"x": star.real, "y": star.imag},
        },
        "star_flux": _STAR * 100 ** signs[1],
        "aberration": {"modes": [{"zernike": {"first": 4, "last": 15}}]},
        "fit_sources": [{"x": _PLANET[0], "y": _PLANET[1]}],
        "fit": {"calibrate": GEOMETRY},
    }
    with threadpool_limits(1):
        site = Observatory(32, 0.15, 23, _SAMPLING, stop=(0.25, 0.9), **optics)  # type: ignore[arg-type]
        site.upstream, air = site.zernikes(rng.normal(0, 0.04, 12), 4), Turbulence(site, 128, rng)
        frames = detected(site.frames(air.seen(), [(0, 0, _STAR), _PLANET]), rng)
        fit = ms.estimate(frames, 2 ** signs[2] * air.seen(10 * signs[3]), ms.Experiment.from_dict(keys))
    return bool(fit.converged and fit.good_fit and abs(fit.flux - _PLANET[2]) < 4 * fit.flux_sigma)


def main() -> None:
    """Print a line for each coronagraph."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1000, help="that of the first night")
    parser.add_argument("--workers", type=int, help="by default, all cores")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.nights)
    with ProcessPoolExecutor(arguments.workers) as pool:
        for name in CORONAGRAPHS:
            found = list(pool.map(converges, [name] * len(seeds), seeds))
            print(f"{name}: {sum(found)} of {len(found)}", flush=True)


if __name__ == "__main__":
    main()
