"""Time the fit and the search at a real instrument's size, on one thread, from a cold start."""

import argparse
import importlib.util
import multiprocessing
import os
import re
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import millispeckle as ms
from benchmarks.large import setups
from benchmarks.large.autodiff import lbfgs
from benchmarks.large.flops import counted_flops, peak_flops
from benchmarks.speed import hardware
from millispeckle.arrays import Array
from millispeckle.wavefronts.synthetic import aeos_screens

PARTS = ("wide", "accuracy", "observers", "widest", "jax")


def timed(name: str, frames: int, call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Print a row of the table."""
    with threadpool_limits(1):
        start = time.process_time()
        result = call(*arguments)
        seconds = time.process_time() - start
    found = ""
    if "good_fit" in getattr(result, "data_vars", ()):
        flux = "candidate_flux" if "candidate" in result.sizes else "flux"
        pairs = zip(result[flux].values, result[f"{flux}_sigma"].values, strict=True)
        found = ", ".join(f"{value:.2f} ± {sigma:.2f}" for value, sigma in pairs) + " (poor)" * (
            not result.good_fit
        )
    print(f"| {name} | {frames:,} | {seconds:.1f} | {frames / seconds:,.0f} | {found} |", flush=True)
    return result, seconds


def wide(frames: Array, phase: Array, simulating: float) -> list[str]:
    """The fit and the search of ±12 λ/D."""
    with counted_flops() as flops:
        fit, fitting = timed("±12 λ/D, fit", len(phase), ms.estimate, frames, phase, setups.WIDE)
    searching = timed("±12 λ/D, search", len(phase), ms.scan, frames, phase, setups.WIDE)[1]
    peak, cores, start = peak_flops(), os.cpu_count(), time.perf_counter()
    with threadpool_limits(cores):
        shared = ms.estimate(frames, phase, setups.WIDE)
    seconds, moved = (
        time.perf_counter() - start,
        float(abs((shared.estimate - fit.estimate) / fit.sigma).max()),
    )
    return [
        f"The fit takes {fitting / simulating:.2f} times HCIPy's simulation, "
        f"and the search {searching / fitting:.2f} fits.",
        f"Its transforms alone are {flops[0] / fitting / peak:.0%} of the peak of {peak / 1e9:.0f} GFLOP/s.",
        f"On {cores} cores it takes {seconds:.1f} s, and no estimate moves by more than {moved:.1g} σ.",
    ]


def accuracy(frames: Array, phase: Array) -> list[str]:
    """Probes against the whole Jacobian."""
    full, sampled = (
        timed(
            f"±12 λ/D, `fisher: {kind}`",
            len(phase),
            ms.estimate,
            frames,
            phase,
            setups.WIDE.replace(fit={"fisher": kind}),
        )[0]
        for kind in ("full", "sampled")
    )
    moved, errors = abs((sampled.estimate - full.estimate) / full.sigma), abs(sampled.sigma / full.sigma - 1)
    return [
        f"With probes no estimate moves by more than {float(moved.max()):.3f} σ. The flux's σ is off by "
        f"{float(errors[0]):.2%}, and the worst coefficient's by {float(errors.max()):.1%}."
    ]


def _widest(folder: Path) -> list[str]:
    warnings.simplefilter("ignore", ms.FitWarning)
    frames, phase = (np.load(folder / name) for name in ("frames.npy", "phase.npy"))
    fit = timed("±24 λ/D, fit", len(phase), ms.estimate, frames, phase, setups.WIDEST)[0]
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    most = int(peak[1]) / 2**20 if peak else np.nan
    return [
        f"±24 λ/D has {fit.sizes['mode']} modes, and peaks at {most:.2f} GiB, "
        f"of which the frames and the phase are {(frames.nbytes + phase.nbytes) / 2**30:.2f}."
    ]


def widest(count: int, seed: int) -> list[str]:
    """In a process of its own, whose peak memory is then the fit's."""
    with tempfile.TemporaryDirectory() as folder:
        for name, values in zip(("frames.npy", "phase.npy"), setups.widest_night(count, seed), strict=True):
            np.save(Path(folder, name), values)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(_widest, Path(folder)).result()


def autodiff(frames: Array, phase: Array, most: int) -> list[str]:
    """JAX's own threads count too, since the times are CPU times."""
    if not importlib.util.find_spec("jax"):
        return ["JAX is not installed, so it was not timed; `make bench` installs it."]
    ours, _ = timed("±12 λ/D, fit", len(phase), ms.estimate, frames, phase, setups.WIDE)
    (seconds, count, distance), _ = timed(
        "±12 λ/D, JAX and L-BFGS", len(phase), lbfgs, frames, phase, ours, most
    )
    return [
        f"L-BFGS took {count} gradients of {1e3 * seconds / count / len(phase):.2f} ms a frame, "
        f"and ended {distance:.3f} σ from our fit."
    ]


def main() -> None:
    """Print the table, and below it what follows from it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--frames", type=int, default=10_000)
    parser.add_argument("--gradients", type=int, default=400, help="the most that L-BFGS may take")
    parser.add_argument("--seed", type=int, default=12)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ms.FitWarning)
    count, seed, parts, notes = options.frames, options.seed, options.parts, []
    print(
        f"{hardware()}\n\n| Job | Frames | CPU seconds | Frames per second | Planet |\n|---|--:|--:|--:|--:|"
    )
    phase, few = aeos_screens(count, 80, seed), slice(count // 10)
    if {"wide", "accuracy", "jax"} & set(parts):
        expected, simulating = timed("±12 λ/D, HCIPy simulates", count, setups.Hcipy(), phase)
        frames = setups.counts(expected, seed)
        notes += wide(frames, phase, simulating) if "wide" in parts else []
        notes += accuracy(frames[few], phase[few]) if "accuracy" in parts else []
        notes += autodiff(frames[few], phase[few], options.gradients) if "jax" in parts else []
    if "observers" in parts:
        timed(
            "±12 λ/D, all switched on",
            count,
            ms.estimate,
            *setups.observers_night(phase, seed),
            setups.OBSERVERS,
        )
    notes += widest(count // 5, seed) if "widest" in parts else []
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
