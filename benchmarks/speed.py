"""Time the simulator and the fits in the paper's set-up against HCIPy, on one thread, in one run."""

import argparse
import platform
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import hcipy
import numba
import numpy as np
from numba.core.registry import cpu_target
from threadpoolctl import threadpool_info, threadpool_limits

import millispeckle as ms
from millispeckle.arrays import Array
from millispeckle.wavefronts.synthetic import aeos_screens

PIXELS, SAMPLING, CAMERA, STAR, PLANET = 80, 3.2, 27, 1e5, -3.125
TRUTH = [0.02, -0.03, 0.015, 0.025, -0.02, 0.01, -0.015, 0.03, -0.025, 0.02, 0.05]
MODES = [{"zernike": {"first": 41, "last": 50}}, {"sinusoid": {"x": 0, "y": PLANET}}]
PAPER = {"aberration": {"modes": MODES, "truth": TRUTH}, "sources": [{"x": 0, "y": PLANET, "flux": 1}]}
FFT_FRAMES = 200


class Baselines:
    """The paper's set-up, a frame at a time, in HCIPy and by the paper's padded FFT."""

    def __init__(self) -> None:
        grid = hcipy.make_pupil_grid(PIXELS, 1)
        self.pupil = hcipy.make_circular_aperture(1)(grid)
        self.lens = hcipy.FraunhoferPropagator(
            grid, hcipy.make_uniform_grid([CAMERA] * 2, [CAMERA / SAMPLING] * 2)
        )
        self.coronagraph = hcipy.PerfectCoronagraph(self.pupil, order=2)
        self.tilt = np.exp(2j * np.pi * PLANET * grid.y)
        self.modes = [hcipy.zernike_noll(j, 1, grid) for j in range(41, 51)] + [self.tilt.real]
        self.static = np.array(TRUTH) @ np.array(self.modes)
        self.unit = self.pupil / np.sqrt(hcipy.Wavefront(self.pupil).total_power)

    def simulate(self, phase: Array) -> Array:
        """`exact` frames."""
        frames = np.empty((len(phase), CAMERA, CAMERA))
        for frame, screen in zip(frames, phase, strict=True):
            field = self.unit * np.exp(1j * (screen.ravel() + self.static))
            star, planet = (
                self.lens(self.coronagraph(hcipy.Wavefront(f))).power for f in (field, field * self.tilt)
            )
            frame[:] = (STAR * star + planet).shaped
        return frames

    def propagate(self, phase: Array) -> None:
        """The 13 fields of each frame that a fit needs, with no coronagraph and nothing done with them."""
        for screen in phase:
            field = self.unit * np.exp(1j * screen.ravel())
            for factor in (1, self.tilt, *self.modes):
                self.lens(hcipy.Wavefront(field * factor))

    def padded_fft(self, phase: Array) -> Array:
        """`exact` frames, by the paper's recipe for a transform."""
        pupil, static, tilt = (
            np.asarray(a).reshape(PIXELS, PIXELS) for a in (self.pupil, self.static, self.tilt)
        )
        size, frames = round(PIXELS * SAMPLING), np.zeros((len(phase), CAMERA, CAMERA))
        window = np.ix_(*[np.arange(CAMERA) - CAMERA // 2] * 2)
        for frame, screen in zip(frames, phase, strict=True):
            star = pupil * np.exp(1j * (screen + static))
            for flux, field in ((STAR, star), (1, star * tilt)):
                nulled = field - pupil * field.sum() / pupil.sum()
                frame += flux * np.abs(np.fft.fft2(nulled, (size, size))[window]) ** 2
        return frames / (size**2 * pupil.sum())


def _sequential(frames: Any, phase: Array, experiment: ms.Experiment) -> None:
    running = ms.Sequential(experiment)
    for start in range(0, len(phase), 100):
        running.update(frames[start : start + 100], phase[start : start + 100])
    running.estimate()


def jobs(phase: Array) -> dict[str, tuple[Callable[[], Any], int]]:
    """What to time, each with its number of frames. The three simulators are first checked to agree."""
    baselines, paper = Baselines(), ms.Experiment.from_dict(PAPER)
    ours = ms.simulate(phase[:8], paper).values
    for theirs in (baselines.simulate(phase[:8]), baselines.padded_fft(phase[:8])):
        np.testing.assert_allclose(ours, theirs, atol=2e-5 * ours.max())

    def data(experiment: ms.Experiment) -> tuple[Any, Array, ms.Experiment]:
        expected, reported = ms.sense(phase, experiment)
        return ms.add_noise(expected, experiment).values, reported.values, experiment

    truth = np.random.default_rng(0).standard_normal(200) * 0.1 / np.sqrt(200)
    many = paper.replace(aberration={"modes": [{"zernike": {"first": 4, "last": 203}}], "truth": list(truth)})
    lyot, plain = paper.replace(coronagraph={"lyot": {}}), data(paper)
    calls: dict[str, Callable[[], Any]] = {
        "HCIPy, simulate": partial(baselines.simulate, phase),
        "simulate": partial(ms.simulate, phase, paper),
        "simulate, paper physics": partial(ms.simulate, phase, paper.replace(physics="paper")),
        "simulate, Lyot": partial(ms.simulate, phase, lyot),
        "HCIPy, 13 fields": partial(baselines.propagate, phase),
        "exact fit": partial(ms.estimate, *plain),
        "exact fit, 200 modes": partial(ms.estimate, *data(many)),
        "exact fit, Lyot": partial(ms.estimate, *data(lyot)),
        "sequential fit": partial(_sequential, *plain),
        "one map": partial(ms.scan, *plain[:2], paper.replace(scan={"step": 0.5, "max_candidates": 0})),
    }
    for name, sensor in (("unseen", {"unseen_rms": 0.1}), ("both", {"unseen_rms": 0.1, "noise_rms": 0.1})):
        sensed = data(paper.replace(sensor=sensor))
        calls[f"naive fit, {name}"] = partial(ms.estimate, *sensed, "naive")
        calls[f"corrected fit, {name}"] = partial(ms.estimate, *sensed)
    few = phase[:FFT_FRAMES]
    padded = {"padded FFT, simulate": (partial(baselines.padded_fft, few), len(few))}
    return padded | {name: (call, len(phase)) for name, call in calls.items()}


# Numerator, denominator, and the target for their ratio.
RATIOS = [
    ("HCIPy, simulate", "simulate", "≥", 8),
    ("exact fit", "HCIPy, 13 fields", "≤", 0.5),
    ("exact fit, 200 modes", "exact fit", "≤", 10),
    ("corrected fit, unseen", "naive fit, unseen", "≤", 3),
    ("corrected fit, both", "naive fit, both", "≤", 3),
    ("one map", "exact fit", "≤", 5),
]


def hardware() -> str:
    """The processor and the libraries."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next(
        (line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine()
    )
    blas = {f"{pool['internal_api']} {pool.get('architecture', '')}".strip() for pool in threadpool_info()}
    kernels = f"numba {numba.__version__} for {cpu_target.target_context.codegen().magic_tuple()[1]}"
    return f"{name}; {', '.join(sorted(blas))}; {kernels}; numpy {np.__version__}; HCIPy {hcipy.__version__}"


def main() -> None:
    """Print the times, and each ratio beside its target."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=4000)
    parser.add_argument(
        "--repeats", type=int, default=3, help="rounds over all jobs; the best time of each counts"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", ms.FitWarning)
    each: dict[str, float] = {}
    with threadpool_limits(1):
        timed = jobs(aeos_screens(options.frames, PIXELS, 1))
        for _ in range(options.repeats):
            for name, (call, frames) in timed.items():
                with threadpool_limits(1):  # again, for any library that has loaded since
                    start = time.process_time()
                    call()
                    each[name] = min((time.process_time() - start) / frames, each.get(name, np.inf))
    print(
        f"{hardware()}\n\n| Job | CPU seconds for {options.frames} frames | Frames per second "
        "|\n|---|---|---|"
    )
    for name, seconds in each.items():
        print(f"| {name} | {seconds * options.frames:.3g} | {1 / seconds:,.0f} |")
    print("\n| Ratio of times | Measured | Target | |\n|---|---|---|---|")
    for top, bottom, sense, target in RATIOS:
        ratio = each[top] / each[bottom]
        met = ratio >= target if sense == "≥" else ratio <= target
        print(f"| {top} / {bottom} | {ratio:.3g} | {sense} {target} | {'met' if met else 'MISSED'} |")


if __name__ == "__main__":
    main()
