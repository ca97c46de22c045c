"""The time and the peak memory of the widest field."""

import multiprocessing
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import millispeckle as ms
from benchmarks.large import setups
from benchmarks.large.timing import timed
from millispeckle.pipeline.running import peak_memory


def _widest(folder: Path) -> list[str]:
    warnings.simplefilter("ignore", ms.FitWarning)
    frames, phase = (np.load(folder / name) for name in ("frames.npy", "phase.npy"))
    fit = timed("±24 λ/D, fit", len(phase), ms.estimate, frames, phase, setups.WIDEST)[0]
    most = (peak_memory() or np.nan) / 1024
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
