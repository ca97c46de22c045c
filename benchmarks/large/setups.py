"""The instruments that are timed, and their frames."""

import time
from typing import Any

import hcipy
import numpy as np

import millispeckle as ms
from millispeckle.arrays import Array
from millispeckle.instrument.parts import Instrument
from millispeckle.wavefronts.synthetic import aeos_screens

SAMPLING, STAR = 2.5, 1e5
PLANET = {"x": 5.1, "y": -6.2, "flux": 3}
MODES = [{"zernike": {"first": 2, "last": 6}}, {"fourier": {"max_cycles": 12}}]
_TRUTH = np.random.default_rng(0).normal(0, 0.1 * (2 / 445) ** 0.5, 445).tolist()

WIDE = ms.Experiment.from_dict(
    {
        "camera": {"sampling": SAMPLING, "pixels": 61},
        "aberration": {"modes": MODES, "truth": _TRUTH},
        "sources": [PLANET],
    }
)
"""±12 λ/D on an 80-sample pupil, with 445 modes."""

_REAL: dict[str, Any] = {
    "coronagraph": {"lyot": {}},
    "bandwidth": 0.2,
    "camera": {"sampling": SAMPLING, "pixels": 61, "pixel_fill": 1},
}
OBSERVERS = WIDE.replace(
    **_REAL, aberration={"modes": "auto"}, sensor={"calibrate": True}, fit={"calibrate": True}
)
"""All that an observer switches on."""

_WIDEST: dict[str, Any] = {"pupil": {"pixels": 128}, "camera": {"sampling": SAMPLING, "pixels": 121}}
WIDEST = WIDE.replace(**_WIDEST, aberration={"modes": "auto"})
"""±24 λ/D."""


class Hcipy:
    """`WIDE`, a frame at a time. Only the true aberration's map comes from millispeckle."""

    def __init__(self) -> None:
        grid = hcipy.make_pupil_grid(80, 1)
        pupil = hcipy.make_circular_aperture(1)(grid)
        self._lens = hcipy.FraunhoferPropagator(grid, hcipy.make_uniform_grid([61] * 2, [61 / SAMPLING] * 2))
        self._coronagraph = hcipy.PerfectCoronagraph(pupil, order=2)
        self._tilt = np.exp(2j * np.pi * (PLANET["x"] * grid.x + PLANET["y"] * grid.y))
        self._static = np.tensordot(_TRUTH, Instrument(WIDE).basis().maps, 1).ravel()
        self._unit = pupil / np.sqrt(hcipy.Wavefront(pupil).total_power)

    def __call__(self, phase: Array) -> Array:
        frames = np.empty((len(phase), 61, 61), np.float32)
        for frame, screen in zip(frames, phase, strict=True):
            field = self._unit * np.exp(1j * (screen.ravel() + self._static))
            star, planet = (
                self._lens(self._coronagraph(hcipy.Wavefront(f))).power for f in (field, field * self._tilt)
            )
            frame[:] = (STAR * star + PLANET["flux"] * planet).shaped
        return frames


def counts(expected: Any, seed: int) -> Array:
    """With photon noise."""
    return np.random.default_rng(seed).poisson(np.asarray(expected)).astype(np.float32)


def observers_night(phase: Array, seed: int) -> tuple[Array, Array]:
    """Frames for `OBSERVERS`, and the reports of a sensor that misses 0.1 rad and adds 0.05."""
    true = WIDE.replace(**_REAL, sensor={"unseen_rms": 0.1, "noise_rms": 0.05})
    expected, reported = ms.sense(phase, true, seed=seed)
    return counts(expected, seed), reported.values


def warm_up() -> float:
    """CPU seconds for tiny fits, which compile any kernel that this machine has not yet kept."""
    start, phase = time.process_time(), aeos_screens(48, 24, 0)
    tiny = OBSERVERS.replace(pupil={"pixels": 24}, camera={"pixels": 13}, sources=[PLANET | {"x": 1, "y": 2}])
    frames = counts(ms.simulate(phase, tiny.replace(aberration={"modes": MODES[:1]}, sensor=None)), 0)
    for fisher in ("full", "sampled"):
        fit = {"calibrate": True, "fisher": fisher}
        ms.estimate(frames, phase, tiny.replace(aberration={"modes": MODES[:1]}, fit=fit))
    return time.process_time() - start


def widest_night(frames: int, seed: int) -> tuple[Array, Array]:
    """Frames and phase for `WIDEST`."""
    phase = aeos_screens(frames, 128, seed)
    return counts(ms.simulate(phase, WIDE.replace(**_WIDEST)), seed), phase
