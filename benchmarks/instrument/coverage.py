"""Everything wrong at once: a Monte Carlo of the planets' bias and of their error bars' coverage.

Each night has its own turbulence, flaws, geometry and photon noise. The fit is told only the nominal values.
"""

import argparse
import logging
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import millispeckle as ms
from benchmarks.instrument.observatory import Array, Observatory, Turbulence, detected, flat_band
from millispeckle.config.fit import GEOMETRY

PLANETS = [
    (2.9, 0.6, 10),
    (0.4, 2.6, 20),
    (-2.2, 1.9, 40),
    (-2.8, -1.0, 0),
    (-0.5, -3.0, 10),
    (2.0, -2.1, 80),
]
_STAR, _READ_NOISE, _BAND, _LAG_ROOM = 2e5, 0.5, 0.2, 2
NOMINAL = {
    "bandwidth": _BAND,
    "pupil": {"pixels": 32, "obstruction": 0.15},
    "coronagraph": {"lyot": {"mask_radius": 1.5, "stop": {"outer": 0.9, "inner": 0.25}}},
    "camera": {
        "sampling": 2.8,
        "pixels": 23,
        "pixel_fill": 1,
        "excess_noise": 2**0.5,
        "read_noise": _READ_NOISE,
    },
    "star_flux": 1e5,
    "aberration": {"modes": "auto", "downstream": {"modes": [{"zernike": {"first": 4, "last": 15}}]}},
    "fit_sources": [{"x": x, "y": y} for x, y, _ in PLANETS],
    "fit": {"calibrate": GEOMETRY, "per_frame": True},
}


@dataclass
class Night:
    frames: Array
    phase: Array
    truth: dict[str, Array | float]
    """By the names of a fit's variables."""


def observe(seed: int, count: int) -> Night:
    """The tables' mistakes, each with a random sign, and a sensor that is shifted, scaled and late too."""
    rng = np.random.default_rng(seed)
    signs, heading = rng.choice([-1, 1], 3), np.exp(2j * np.pi * rng.random(2))
    star, shift = 2 * heading[0], 0.01 * heading[1]
    site = Observatory(32, 0.15, 23, 2.8 * 1.05 ** signs[0], (star.real, star.imag), 1, flat_band(_BAND), 1.5)
    site.stop, site.upstream, shape = (0.25, 0.9), site.polish(0.1, rng), rng.normal(size=12)
    site.downstream = site.zernikes(0.2 * shape / np.linalg.norm(shape), 4)
    air, lag = Turbulence(site, count + _LAG_ROOM, rng), rng.uniform(0, _LAG_ROOM)
    angle, scale, gain = 7.0 * signs[1], 1.01 ** signs[2], rng.uniform(0.7, 1.1)

    true, beams = air.seen(), [(0.0, 0.0, _STAR), *PLANETS]
    jitter, cloud = rng.normal(0, 0.05, (count, 2)), rng.lognormal(0, 0.1, count)
    tilts = ((jitter - jitter.mean(axis=0)) @ (2 * np.pi * site.grid.points.T)).reshape(-1, *true.shape[1:])
    first, share = int(lag), lag % 1
    photons = sum(
        weight * site.frames(true[start : start + count] + tilts, beams)
        for start, weight in ((first, 1 - share), (first + 1, share))
    )
    photons = photons * (cloud / cloud.mean())[:, None, None] + rng.uniform(1, 3, (count, 1, 1))
    frames = detected(photons, rng, emccd=True, read_noise=_READ_NOISE)
    frames[:, *rng.integers(23, size=2)] += 20
    frames.flat[rng.integers(frames.size, size=5)] += 2000
    truth = {
        "flux": np.array(PLANETS)[:, 2],
        "star_flux": _STAR,
        "star_x": 11 + star.real,
        "star_y": 11 + star.imag,
        "sampling": site.sampling,
        "sensor_rotation_deg": angle,
        "sensor_shift_x": shift.real,
        "sensor_shift_y": shift.imag,
        "sensor_scale": scale,
        "sensor_gain": gain,
        "lag_frames": lag,
    }
    return Night(frames, gain * air.seen(angle, (shift.real, shift.imag), scale)[:count], truth)


def fitted(seed: int, count: int) -> xr.Dataset:
    """One night's errors and error bars."""
    warnings.simplefilter("ignore", ms.FitWarning)
    logging.getLogger("millispeckle").setLevel(logging.ERROR)
    with threadpool_limits(1):
        night, start = observe(seed, count), time.perf_counter()
        fit = ms.estimate(night.frames, night.phase, ms.Experiment.from_dict(NOMINAL))
    out = fit[["converged", "good_fit", "chi2_reduced", *(f"{name}_sigma" for name in night.truth)]]
    errors: dict[str, xr.DataArray | float] = {name: fit[name] - value for name, value in night.truth.items()}
    return out.assign(errors | {"seconds": time.perf_counter() - start})


def report(nights: xr.Dataset) -> None:
    """A row for each quantity. The bias's own error comes from the nights, since planets share them."""
    count = nights.sizes["night"]
    print(
        f"{count} nights: {int(nights.converged.sum())} converged, {int(nights.good_fit.sum())} good fits, "
        f"mean χ² {float(nights.chi2_reduced.mean()):.3f}, {float(nights.seconds.median()):.0f} s a fit\n"
    )
    print("| Quantity | σ | Bias, in σ | Scatter, in σ | 95% intervals cover |", "|---" * 5 + "|", sep="\n")
    rows = {
        f"Planet of {flux} at ({x}, {y})": ("flux", nights.isel(source=k))
        for k, (x, y, flux) in enumerate(PLANETS)
    }
    rows["All planets"] = ("flux", nights)
    rows |= {
        f"`{name}`": (str(name), nights) for name in nights if f"{name}_sigma" in nights and name != "flux"
    }
    for label, (name, data) in rows.items():
        sigma = data[f"{name}_sigma"]
        scores = (data[name] / sigma).values.reshape(count, -1)
        print(
            f"| {label} | {float(sigma.median()):.2g} | {scores.mean():+.2f} ± "
            f"{scores.mean(axis=1).std(ddof=1) / count**0.5:.2f} | {scores.std(ddof=1):.2f} | "
            f"{np.mean(np.abs(scores) < 1.96):.1%} |"
        )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=60)
    parser.add_argument("--frames", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1000, help="that of the first night")
    parser.add_argument("--workers", type=int, help="by default, all cores")
    parser.add_argument("--output", help="a NetCDF file for each night's errors")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.nights)
    with ProcessPoolExecutor(arguments.workers) as pool:
        nights = xr.concat(list(pool.map(fitted, seeds, [arguments.frames] * len(seeds))), "night")
    if arguments.output:
        nights.to_netcdf(arguments.output)
    report(nights)


if __name__ == "__main__":
    main()
