"""The instruments that are timed, and their frames."""

import time
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import hcipy
import numpy as np

import millispeckle as ms
from benchmarks.instrument.observatory import Observatory, Turbulence, flat_band
from millispeckle.arrays import Array
from millispeckle.config.fit import GEOMETRY
from millispeckle.instrument.parts import Instrument
from millispeckle.wavefronts.synthetic import aeos_screens

SAMPLING, STAR = 2.5, 1e5
PLANET = {"x": 5.1, "y": -6.2, "flux": 3}
PLANETS = [PLANET, {"x": -8.3, "y": 2.4, "flux": 1.5}, {"x": 1.2, "y": 3.9, "flux": 8}]
SPAN_DEG = 20
MODES = [{"zernike": {"first": 2, "last": 6}}, {"fourier": {"max_cycles": 12}}]
_CYCLES = 16
_TRUTH = np.random.default_rng(0).normal(0, 0.1 * (2 / 445) ** 0.5, 445).tolist()

WIDE = ms.Experiment.from_dict(
    {
        "camera": {"sampling": SAMPLING, "pixels": 61},
        "aberration": {"modes": MODES, "truth": _TRUTH},
        "sources": [PLANET],
    }
)
"""±12 λ/D on an 80-sample pupil, with 445 modes."""

OBSERVERS = WIDE.replace(
    coronagraph={"lyot": {}},
    bandwidth=0.2,
    camera={"sampling": SAMPLING, "pixels": 61, "pixel_fill": 1},
    aberration={"modes": "auto"},
    sensor={"calibrate": True},
    fit={"calibrate": GEOMETRY},
)
"""All that an observer switches on."""

TURNING = WIDE.replace(sources=PLANETS, rotation={"span_deg": SPAN_DEG})
"""`WIDE` with three planets, in a field that turns."""

WIDEST = WIDE.replace(
    pupil={"pixels": 128}, camera={"sampling": SAMPLING, "pixels": 121}, aberration={"modes": "auto"}
)
"""±24 λ/D."""


class Hcipy:
    """`WIDE`, a frame at a time. Only the true aberration's map comes from millispeckle."""

    def __init__(self, planets: Sequence[dict[str, float]] = (PLANET,), span_deg: float = 0) -> None:
        self._planets, self._span = planets, np.radians(span_deg)
        grid = hcipy.make_pupil_grid(80, 1)
        pupil = hcipy.make_circular_aperture(1)(grid)
        self._lens = hcipy.FraunhoferPropagator(grid, hcipy.make_uniform_grid([61] * 2, [61 / SAMPLING] * 2))
        self._coronagraph = hcipy.PerfectCoronagraph(pupil, order=2)
        self._samples = 2 * np.pi * (grid.x - 1j * grid.y)
        self._static = np.tensordot(_TRUTH, Instrument(WIDE).basis().maps, 1).ravel()
        self._unit = pupil / np.sqrt(hcipy.Wavefront(pupil).total_power)

    def __call__(self, phase: Array) -> Array:
        frames = np.empty((len(phase), 61, 61), np.float32)
        for frame, screen, angle in zip(
            frames, phase, self._span * np.linspace(-0.5, 0.5, len(phase)), strict=True
        ):
            field = self._unit * np.exp(1j * (screen.ravel() + self._static))
            light = STAR * self._image(field)
            for planet in self._planets:
                light += planet["flux"] * self._image(field * self._tilt(planet["x"], planet["y"], angle))
            frame[:] = light.shaped
        return frames

    @lru_cache(1)  # noqa: B019
    def _tilt(self, x: float, y: float, angle: float) -> Array:
        return np.exp(1j * (complex(x, y) * np.exp(1j * angle) * self._samples).real)

    def _image(self, field: Any) -> Any:
        return self._lens(self._coronagraph(hcipy.Wavefront(field))).power


def counts(expected: Any, seed: int) -> Array:
    """With photon noise."""
    return np.random.default_rng(seed).poisson(np.asarray(expected)).astype(np.float32)


def _photons(site: Observatory, phase: Array, rng: np.random.Generator) -> Array:
    site.upstream, beams = site.polish(0.1, rng), [(0, 0, STAR), (PLANET["x"], PLANET["y"], PLANET["flux"])]
    return np.array([rng.poisson(site.frame(screen, beams)) for screen in phase], np.float32)


def observers_night(count: int, seed: int) -> tuple[Array, Array]:
    """HCIPy's frames for `OBSERVERS`, and the reports of a sensor that misses 0.1 rad and adds 0.05.

    The config is wrong as an observer's would be: in the star's place, the sampling, and the sensor's turn
    and gain.
    """
    rng = np.random.default_rng(seed)
    site = Observatory(80, 0, 61, 1.01 * SAMPLING, (0.3, -0.2), 1, flat_band(0.2), mask_radius=2)
    air = Turbulence(site, count, rng, cycles=_CYCLES)
    unseen, noise = (Turbulence(site, count, rng, rms, 0, _CYCLES) for rms in (0.1, 0.05))
    frames = _photons(site, air.seen() + unseen.seen(), rng)
    return frames, (0.9 * air.seen(rotation_deg=1) + rng.permutation(noise.seen())).astype(np.float32)


def widest_night(count: int, seed: int) -> tuple[Array, Array]:
    """HCIPy's frames for `WIDEST`, and their phase."""
    phase = aeos_screens(count, 128, seed)
    return _photons(Observatory(128, 0, 121, SAMPLING), phase, np.random.default_rng(seed)), phase


def warm_up() -> float:
    """CPU seconds for tiny fits, which compile any kernel that this machine has not yet kept."""
    start, phase = time.process_time(), aeos_screens(48, 24, 0)
    tiny = OBSERVERS.replace(pupil={"pixels": 24}, camera={"pixels": 13}, sources=[PLANET | {"x": 1, "y": 2}])
    frames = counts(ms.simulate(phase, tiny.replace(aberration={"modes": MODES[:1]}, sensor=None)), 0)
    ms.estimate(
        frames,
        phase,
        tiny.replace(coronagraph="perfect", aberration={"modes": MODES[:1]}, sensor=None, fit={}),
    )
    for fisher in ("full", "sampled"):
        fit = {"calibrate": GEOMETRY, "fisher": fisher}
        ms.estimate(frames, phase, tiny.replace(aberration={"modes": MODES[:1]}, fit=fit))
    return time.process_time() - start
