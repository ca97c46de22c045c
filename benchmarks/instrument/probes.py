"""Error bars from probes against those of the full Fisher matrix, with a learnt sensor."""

import argparse
import logging
import warnings

import numpy as np
import xarray as xr

import millispeckle as ms
from benchmarks.instrument.observatory import Turbulence, detected
from benchmarks.instrument.small import PLANET, STAR, TOLD, observatory

_UNSEEN = 0.05
_PIECE = 1000  # frames of one draw of the turbulence
_TOLD = TOLD.replace(
    aberration={"modes": [{"zernike": {"first": 4, "last": 55}}]}, sensor={"calibrate": True}
)


def both_ways(count: int, rng: np.random.Generator) -> list[xr.Dataset]:
    """Of one night from HCIPy, with the full matrix and with probes."""
    site = observatory()
    site.upstream = site.zernikes(rng.normal(0, 0.03, 7), 4)
    seen, unseen = (
        np.concatenate([Turbulence(site, _PIECE, rng, **keys).seen() for _ in range(count // _PIECE)])
        for keys in ({}, {"rms": _UNSEEN})
    )
    frames = detected(site.frames(seen + unseen, [(0, 0, STAR), PLANET]), rng)
    return [ms.estimate(frames, seen, _TOLD.replace(fit={"fisher": kind})) for kind in ("full", "sampled")]


def main() -> None:
    """Print a row for each length."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=200)
    parser.add_argument("--nights", type=int, default=3)
    parser.add_argument("--frames", type=int, nargs="+", default=[1000, 8000, 64_000])
    args = parser.parse_args()
    warnings.simplefilter("ignore", ms.FitWarning)
    logging.getLogger("millispeckle").setLevel(logging.ERROR)
    print("| Frames | Flux's σ, worst | Coefficients' σ: mean | Rms | Worst | Estimates, worst, in σ |")
    for count in args.frames:
        nights = [both_ways(count, np.random.default_rng([args.seed, count, n])) for n in range(args.nights)]
        flux, modes = (
            np.array([probed[name] / full[name] - 1 for full, probed in nights])
            for name in ("flux_sigma", "coefficient_sigma")
        )
        shift = max(
            float(abs((probed[name] - full[name]) / full[sigma]).max())
            for full, probed in nights
            for name, sigma in (("flux", "flux_sigma"), ("coefficients", "coefficient_sigma"))
        )
        print(
            f"| {count:,} | {abs(flux).max():.1%} | {modes.mean():+.1%} | {np.mean(modes**2) ** 0.5:.1%}"
            f" | {abs(modes).max():.0%} | {shift:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
