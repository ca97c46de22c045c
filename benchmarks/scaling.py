"""CPU time and peak memory of each stage of the workflow, for long sequences.

    python -m benchmarks.scaling [--only simulated|observed] [--frames 4000 40000] [--observed-frames 400000]

It runs Snakemake on one core, and reads each job's figures from its log. CPU time includes the start of the
process. Peak memory is measured on Linux only. There are two parts:

- simulated: the paper's set-up at two lengths, from a file of screens, with no stage split. It needs 2.5 GB.
- observed: modal telemetry and HCIPy's frames of ±12 λ/D, in FITS files and blocks of time. It needs 11 GB.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import hcipy
import numpy as np
import xarray as xr
import yaml
from astropy.io import fits

from benchmarks.large import setups
from millispeckle.arrays import Array
from millispeckle.wavefronts.synthetic import aeos_screens

ROOT = Path(__file__).resolve().parents[1]
USAGE = re.compile(r"finished in [\d.]+ s; CPU ([\d.]+) s(?:, peak memory (\d+) MiB)?")
SCREENS = 2000
"""The same screens come over and over: their values do not bear on the cost."""
MODES, DARK = 400, 100
EXACT = {"physics": "exact", "noise": "poisson", "weights": "model", "estimators": ["exact"]}


class Usage(NamedTuple):
    """Of one job."""

    seconds: float
    mebibytes: float


def paper() -> dict[str, Any]:
    """The default config's set-up, for one realization of all the frames."""
    defaults = yaml.safe_load((ROOT / "config.yaml").read_text(encoding="utf-8"))["defaults"]
    return {**defaults, "wavefronts": "sensor", "frames": None, "realizations": 1}


def write_cube(path: Path, frames: int, block: Callable[[], Array]) -> None:
    """Stream as many blocks as it takes into a FITS image."""
    header = fits.PrimaryHDU((first := block())[:1]).header
    header[f"NAXIS{first.ndim}"] = frames
    with fits.StreamingHDU(str(path), header) as stream:
        for start in range(0, frames, SCREENS):
            stream.write(block()[: frames - start])


def run(folder: Path, config: dict[str, Any], *targets: str) -> tuple[dict[Path, Usage], float]:
    """Each job by its log, and the CPU seconds of the whole run."""
    (folder / "scaling.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")
    command = [sys.executable, "-m", "snakemake", *targets, "--configfile", "scaling.yaml"]
    command += ["--snakefile", str(ROOT / "Snakefile"), "--cores", "1", "--quiet", "all"]
    before = sum(os.times()[2:4])
    subprocess.run(command, cwd=folder, check=True)
    logs, jobs = folder / "results" / "logs", {}
    for log in sorted(logs.rglob("*.log"), key=lambda path: path.stat().st_mtime):
        if usage := USAGE.search(log.read_text(encoding="utf-8")):
            jobs[log.relative_to(logs)] = Usage(float(usage[1]), float(usage[2] or "nan"))
    return jobs, sum(os.times()[2:4]) - before


def grouped(jobs: dict[Path, Usage], detail: str) -> dict[str, list[Usage]]:
    """By rule, and by what the pattern `detail` finds in the name of the log."""
    stages: dict[str, list[Usage]] = {}
    for log, usage in jobs.items():
        rule, found = Path(log.parts[0]).stem, re.search(detail, log.as_posix())
        stages.setdefault(f"{rule} ({found[1]})" if found else rule, []).append(usage)
    return stages


def total(jobs: list[Usage]) -> Usage:
    """All their time, and the largest peak."""
    return Usage(sum(job.seconds for job in jobs), max(job.mebibytes for job in jobs))


def simulated(folder: Path, frames: int) -> dict[str, Usage]:
    """Each stage, for `exact` and for the paper's `linear`."""
    screens = np.nan_to_num(aeos_screens(SCREENS, 80, 1)).astype(np.float32)
    write_cube(folder / "screens.fits", frames, lambda: screens)
    config = {
        "wavefronts": {"sensor": {"path": "screens.fits", "units": "rad"}},
        "defaults": paper(),
        "experiments": {"exact": EXACT, "linear": {"estimators": ["linear"]}},
        "execution": {"block_frames": frames},
    }
    stages = grouped(run(folder, config, "results/summary.csv")[0], r"^\w+/(exact|linear)")
    return {stage: total(jobs) for stage, jobs in sorted(stages.items())}


def compare_lengths(lengths: list[int], scratch: str | None) -> None:
    """Print how each stage grows."""
    runs = []
    for frames in lengths:
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            runs.append(simulated(Path(folder), frames))
    short, long = (f"{frames:,}" for frames in lengths)
    print(f"| Stage | CPU s, {short} | CPU s, {long} | Growth | MiB, {short} | MiB, {long} | Growth |")
    print("|---|" + "---:|" * 6)
    for stage, (seconds, peak) in runs[0].items():
        later_seconds, later_peak = runs[1][stage]
        times = f"{seconds:.1f} | {later_seconds:.1f} | {later_seconds / seconds:.1f}"
        print(f"| {stage} | {times} | {peak:.0f} | {later_peak:.0f} | {later_peak / peak:.2f} |")


def write_night(folder: Path, frames: int) -> dict[str, Any]:
    """Zernike coefficients, 16-bit counts with fresh noise in each frame, and timestamps; and a config."""
    modes = hcipy.make_zernike_basis(MODES, 1, hcipy.make_pupil_grid(80, 1), 2).transformation_matrix.T
    pixels = aeos_screens(SCREENS, 80, 1).reshape(SCREENS, -1)
    coefficients = (pixels @ np.linalg.pinv(modes, 1e-3)).astype(np.float32)
    write_cube(folder / "modes.fits", frames, lambda: coefficients)
    sensor = {"units": "rad", "basis": {"zernike": {"first": 2}}, "time_axis": "first"}
    light, random = setups.Hcipy()(coefficients @ modes), np.random.default_rng(0)
    write_cube(folder / "camera.fits", frames, lambda: (random.poisson(light) + DARK).astype(np.int16))
    np.save(folder / "times.npy", np.arange(frames) / 1000)
    stamps = {"path": "times.npy", "units": "s", "marks": "start"}
    keys = {
        "wavefronts": "sensor",
        "wavelength_nm": 1100,
        "camera": {"sampling": setups.SAMPLING, "pixels": 61},
        "star_flux": setups.STAR,
        "aberration": {"modes": setups.MODES},
        "fit_sources": [{axis: setups.PLANET[axis] for axis in "xy"}],
        "observed": {"path": "camera.fits", "gain": 1, "dark": DARK, "timestamps": stamps},
    }
    return {
        "wavefronts": {"sensor": {"path": "modes.fits", "frame_rate_hz": 1000, **sensor}},
        "experiments": {"night": keys},
    }


def observe(frames: int, scratch: str | None) -> None:
    """Print what a night's files take, up to the report."""
    with tempfile.TemporaryDirectory(dir=scratch) as name:
        folder = Path(name)
        jobs, seconds = run(folder, write_night(folder, frames))
        print(f"| Stage, {frames:,} frames | Jobs | CPU s | Longest job, s | MiB |\n|---|" + "---:|" * 4)
        for stage, own in grouped(jobs, r"^sum_block/.*round(\d+)").items():
            whole, longest = total(own), max(own).seconds
            print(f"| {stage} | {len(own)} | {whole.seconds:.1f} | {longest:.1f} | {whole.mebibytes:.0f} |")
        print(f"| Snakemake itself | | {seconds - total(list(jobs.values())).seconds:.1f} | | |")
        print(f"| All | {len(jobs)} | {seconds:.0f} | | |\n")
        for kind in ("wavefronts", "observed"):
            size = sum(path.stat().st_size for path in folder.glob(f"results/_work/{kind}/*/*"))
            print(f"_work/{kind}: {size / 1e9:.3f} GB")
        fit = xr.load_dataset(folder / "results" / "night" / "summary.nc").squeeze()
        flux = f"{fit.flux.item():.3f} ± {fit.flux_sigma.item():.3f} of {setups.PLANET['flux']}"
        print(f"Flux {flux}; χ² {fit.chi2_reduced.item():.4f}; good fit: {bool(fit.good_fit)}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", choices=["simulated", "observed"])
    parser.add_argument("--frames", type=int, nargs=2, default=[4000, 40_000], metavar=("SHORT", "LONG"))
    parser.add_argument("--observed-frames", type=int, default=400_000)
    parser.add_argument("--scratch", help="where to write; the system's temporary folder by default")
    arguments = parser.parse_args()
    if arguments.only != "observed":
        compare_lengths(arguments.frames, arguments.scratch)
    if arguments.only != "simulated":
        observe(arguments.observed_frames, arguments.scratch)


if __name__ == "__main__":
    main()
