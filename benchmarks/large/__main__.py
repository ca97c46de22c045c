"""Time the fit and the search at a real instrument's size, on one thread, from a cold start."""

import argparse
import importlib.util
import os
import time
import warnings

import xarray as xr
from threadpoolctl import threadpool_limits

import millispeckle as ms
from benchmarks.large import setups
from benchmarks.large.autodiff import lbfgs
from benchmarks.large.flops import shares_of_peak
from benchmarks.large.memory import widest
from benchmarks.large.timing import print_row, timed
from benchmarks.speed import hardware
from millispeckle.arrays import Array
from millispeckle.wavefronts.synthetic import aeos_screens

PARTS = ("wide", "accuracy", "sequential", "turning", "observers", "widest", "jax")


def on_all_cores(fit: xr.Dataset, frames: Array, phase: Array, experiment: ms.Experiment) -> str:
    """The same fit again, by the clock."""
    with threadpool_limits(cores := os.cpu_count()):
        start = time.perf_counter()
        shared = ms.estimate(frames, phase, experiment)
        seconds = time.perf_counter() - start
    moved = float(abs((shared.estimate - fit.estimate) / fit.sigma).max())
    return f"On {cores} cores it takes {seconds:.1f} s, and no estimate moves by more than {moved:.1g} σ."


def wide(frames: Array, phase: Array, simulating: float) -> list[str]:
    """The fit and the search of ±12 λ/D."""
    fit, fitting = timed("±12 λ/D, fit", len(phase), ms.estimate, frames, phase, setups.WIDE)
    searching = timed("±12 λ/D, search", len(phase), ms.scan, frames, phase, setups.WIDE)[1]
    return [
        f"The fit takes {fitting / simulating:.2f} times HCIPy's simulation, "
        f"and the search {searching / fitting:.2f} fits.",
        shares_of_peak(frames, phase, setups.WIDE),
        on_all_cores(fit, frames, phase, setups.WIDE),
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


def sequential(frames: Array, phase: Array) -> list[str]:
    """In blocks of 100 frames, against the whole fit."""

    def in_blocks() -> xr.Dataset:
        running = ms.Sequential(setups.WIDE)
        for first in range(0, len(frames), 100):
            running.update(frames[first : first + 100], phase[first : first + 100])
        return running.estimate()

    fit, whole = (
        timed("±12 λ/D, `Sequential`", len(phase), in_blocks)[0],
        ms.estimate(frames, phase, setups.WIDE),
    )
    moved = abs((fit.estimate - whole.estimate) / whole.sigma)
    return [
        f"`Sequential` is {float(moved[0]):.2f} σ from the whole fit in the flux, and at most "
        f"{float(moved.max()):.2f} σ. Its σ are within {float(abs(fit.sigma / whole.sigma - 1).max()):.1%}."
    ]


def turning(phase: Array, seed: int) -> list[str]:
    """A blind search for three planets in a field that turns, against the fit that is told where they are."""
    frames = setups.counts(setups.Hcipy(setups.PLANETS, setups.SPAN_DEG)(phase), seed)
    fitting, searching = (
        timed(f"±12 λ/D, rotation, {name}", len(phase), call, frames, phase, setups.TURNING)[1]
        for name, call in (("fit", ms.estimate), ("search", ms.scan))
    )
    return [f"With rotation and three planets the search takes {searching / fitting:.2f} fits."]


def autodiff(frames: Array, phase: Array, most: int) -> list[str]:
    """JAX's own threads count too, since the times are CPU times."""
    if not importlib.util.find_spec("jax"):
        return ["JAX is not installed, so it was not timed; `make bench` installs it."]
    ours, fitting = timed("±12 λ/D, fit", len(phase), ms.estimate, frames, phase, setups.WIDE)
    if not (climb := lbfgs(frames, phase, ours, most)):
        return [f"L-BFGS had not settled after {most} gradients; raise --gradients."]
    print_row("±12 λ/D, JAX and L-BFGS", len(phase), climb.seconds)
    return [
        f"L-BFGS took {climb.gradients} gradients, and {climb.seconds / fitting:.0f} times our fit's time, "
        f"to come within 0.05 σ of its solution, which is at most {climb.distance:.3f} σ from ours."
    ]


def observers(count: int, seed: int) -> list[str]:
    """All that an observer switches on."""
    arguments = *setups.observers_night(count, seed), setups.OBSERVERS
    fit = timed("±12 λ/D, all switched on", count, ms.estimate, *arguments)[0]
    return [
        f"With all switched on there are {fit.sizes['parameter']} unknowns. {on_all_cores(fit, *arguments)}",
        shares_of_peak(*arguments),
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
    notes.append(f"Before these, loading or compiling the kernels took at most {setups.warm_up():.1f} s.")
    phase, few = aeos_screens(count, 80, seed), slice(count // 10)
    if {"wide", "accuracy", "sequential", "jax"} & set(parts):
        expected, simulating = timed("±12 λ/D, HCIPy simulates", count, setups.Hcipy(), phase)
        frames = setups.counts(expected, seed)
        notes += wide(frames, phase, simulating) if "wide" in parts else []
        notes += accuracy(frames[few], phase[few]) if "accuracy" in parts else []
        notes += sequential(frames, phase) if "sequential" in parts else []
        notes += autodiff(frames, phase, options.gradients) if "jax" in parts else []
    notes += turning(phase, seed) if "turning" in parts else []
    notes += observers(count, seed) if "observers" in parts else []
    notes += widest(count // 5, seed) if "widest" in parts else []
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
