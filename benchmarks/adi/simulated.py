"""Pupil-tracking sequences that HCIPy alone makes: a Lyot coronagraph, drifting speckles and a halo."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hcipy
import numpy as np

import millispeckle as ms
from millispeckle.arrays import Array

SAMPLING = 3.0
STAR = 1e7
"""Counts in a frame, of the star off the mask."""


@dataclass(frozen=True)
class Night:
    """Frames with the sky taken off, in counts of a gain that the fit is not told."""

    frames: Array
    psf: Array
    angles: Array
    """In degrees."""


def observe(
    seed: int,
    frames: int = 48,
    span_deg: float = 60,
    pixels: int = 49,
    planets: tuple[tuple[float, float, float], ...] = (),
    memory: float = 15,
) -> Night:
    """`planets` are (x, y) in λ/D and a contrast. The drifting aberration lasts for `memory` frames."""
    rng, grid = np.random.default_rng(seed), hcipy.make_pupil_grid(48)
    aperture = hcipy.make_obstructed_circular_aperture(1, 0.14)(grid)
    stop = hcipy.make_obstructed_circular_aperture(0.92, 0.2)(grid)
    camera = hcipy.make_uniform_grid([pixels] * 2, [pixels / SAMPLING] * 2)
    focus = hcipy.FraunhoferPropagator(grid, camera)
    mask = 1 - hcipy.make_circular_aperture(3)(hcipy.make_focal_grid(8, 2))
    coronagraph = hcipy.LyotCoronagraph(grid, mask, stop)
    frequency = np.hypot.outer(*[np.fft.fftfreq(96, 1 / 48)] * 2)
    tilts, photons = np.column_stack([grid.x, grid.y]), np.random.default_rng([seed, 1])

    def screen(rms: float, slope: float) -> Array:
        phase = np.fft.ifft2(np.fft.fft2(rng.normal(size=(96, 96))) * (1 + frequency**2) ** (-slope / 4))
        cut = rms * phase.real[:48, :48].ravel() / phase.real.std()
        return cut - tilts @ np.linalg.lstsq(tilts[aperture > 0], cut[aperture > 0])[0]  # the star stays put

    def image(phase: Array, masked: bool = True) -> Array:
        wave = hcipy.Wavefront(aperture * np.exp(1j * phase) * (1 if masked else stop))
        return np.asarray(focus(coronagraph(wave) if masked else wave).power.shaped)

    static, drift, kept = screen(0.2, 2), screen(0.06, 2), np.exp(-1 / memory)
    psf = image(static, masked=False)
    gain, angles, cube = STAR / psf.sum(), np.linspace(-span_deg / 2, span_deg / 2, frames), []
    for angle in np.radians(angles):
        drift = kept * drift + np.sqrt(1 - kept**2) * screen(0.06, 2)
        seeing = 0.07 * np.exp(0.3 * rng.normal())
        light = np.mean([image(static + drift + screen(seeing, 1.5)) for _ in range(3)], axis=0)
        for x, y, contrast in planets:
            place = complex(x, y) * np.exp(1j * angle)
            tilt = 2 * np.pi * (place.real * grid.x + place.imag * grid.y)
            light = light + contrast * image(static + drift + tilt)
        cube.append(photons.poisson(2.5 * (gain * light + 40)) / 2.5 - 40)
    return Night(np.array(cube), gain * psf, angles)


def experiment(night: Night, folder: Path, **keys: Any) -> ms.Experiment:
    """For those frames, with the PSF's file in `folder`."""
    np.save(folder / "psf.npy", night.psf)
    span = float(np.ptp(night.angles))
    given = {
        "camera": {"sampling": SAMPLING},
        "psf": "psf.npy",
        "rotation": {"span_deg": span} if span else None,
    }
    return ms.Experiment.from_dict(given | keys, folder)
