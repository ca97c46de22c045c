"""A night behind adaptive optics and a Lyot coronagraph, from HCIPy. It shares no code with millispeckle.

A 4 m telescope works at 1250 nm and 1 kHz under three layers of frozen flow. Its sensor has an optical gain,
aliasing and noise. Phases are in radians, and angles in λ/D.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import hcipy as hp
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

Array = NDArray[Any]

DIAMETER, WAVELENGTH, PERIOD = 4.0, 1250e-9, 1e-3
PIXELS, SIDE, SAMPLING, STAR, READ_NOISE = 48, 27, 3.0, 1e5, 1.0
MASK_RADIUS, STOP = 2.0, (0.3, 0.9)
OBSTRUCTION = 0.15
FAULTS = {
    "scintillation": "Scintillation, from layers at 4 and 11 km",
    "amplitude": "Static amplitude errors of 2%",
    "misaligned": "The mask off by 0.1 λ/D, and the stop by 1% of D",
    "drift": "A flaw that walks by 2 nm in a second",
    "blur": "A detector's blur of 0.4 pixel",
    "flat": "A flat that is wrong by 1%",
    "downstream": "0.2 rad of aberration behind the coronagraph",
    "persistence": "A tenth of each frame left in the next",
    "nonlinear": "A detector that loses 5% at 300 photons",
}
SIX = tuple(FAULTS)[:6]

_GRID = hp.make_pupil_grid(PIXELS, DIAMETER)
_LAYERS = [(0.6, 9 + 4.3j, 0), (0.25, -6.1 + 13j, 4e3), (0.15, 21.7 - 8j, 11e3)]  # share, wind, height
_SCREEN = 1024  # samples a side of the turbulence, which wraps around
_SETTLING, _BLOCK, _MARGIN = 30, 500, 2
_GAIN, _ALIASING, _NOISE = 0.8, 0.3, 0.04
_FLAW, _WALK = 0.15, 2e-9 * 2 * np.pi / WAVELENGTH


def _annulus(inner: float, outer: float, shift: float = 0) -> Any:
    radius = np.hypot(_GRID.x / DIAMETER - shift, _GRID.y / DIAMETER)
    return hp.Field(1.0 * ((radius >= inner / 2) & (radius <= outer / 2)), _GRID)


_PUPIL = _annulus(OBSTRUCTION, 1)
_LIT = np.asarray(_PUPIL > 0)


def _polish(rng: np.random.Generator) -> Array:
    """A map of unit rms whose power falls as f^-2.5, out to 8 cycles."""
    cycles = np.hypot(*np.meshgrid(*[np.fft.fftfreq(2 * PIXELS, 1 / PIXELS)] * 2))
    spectrum = np.fft.fft2(rng.normal(size=cycles.shape)) * np.maximum(cycles, 2) ** -1.25 * (cycles <= 8)
    values = np.fft.ifft2(spectrum).real[:PIXELS, :PIXELS].ravel()[_LIT]
    return (values - values.mean()) / values.std()


@cache
def _sensor() -> tuple[Array, Array]:
    """The mirror's modes (mode, sample), and what measures them: partly from slopes, which alias."""
    shapes = hp.make_gaussian_influence_functions(_GRID, 14, DIAMETER / 13).transformation_matrix.toarray()
    vectors, sizes, _ = np.linalg.svd(shapes[_LIT] - shapes[_LIT].mean(axis=0), full_matrices=False)
    modes = vectors[:, sizes > 0.02 * sizes[0]].T
    samples, lit = np.eye(PIXELS**2)[_LIT].reshape(-1, 16, 3, 16, 3), _LIT.reshape(16, 3, 16, 3).all((1, 3))
    along_y, along_x = (
        (samples[:, :, 2] - samples[:, :, 0]).sum(3),
        (samples[..., 2] - samples[..., 0]).sum(2),
    )
    slopes = np.hstack([along_y[:, lit], along_x[:, lit]]).T
    from_slopes = hp.inverse_tikhonov(slopes @ modes.T, 0.05) @ slopes
    return modes.astype("f4"), (modes + _ALIASING * (from_slopes - modes)).astype("f4")


@cache
def _optics(misaligned: bool, downstream: int | None) -> Array:
    """(pupil sample, pixel): HCIPy's field on the camera and a margin, for a star of unit flux."""
    unit, side = WAVELENGTH / DIAMETER, SIDE + 2 * _MARGIN
    focal = hp.make_focal_grid(16, MASK_RADIUS + 0.5, spatial_resolution=unit)
    spot = hp.make_circular_aperture(2 * MASK_RADIUS * unit, (0, 0.1 * unit * misaligned))
    stop = _annulus(*STOP, 0.01 * misaligned).astype(complex)
    if downstream is not None:
        stop[_LIT] *= np.exp(0.2j * _polish(np.random.default_rng([downstream, 5])))
    coronagraph = hp.LyotCoronagraph(_GRID, 1 - hp.evaluate_supersampled(spot, focal, 8), stop)
    lens = hp.FraunhoferPropagator(_GRID, hp.make_uniform_grid([side] * 2, [side * unit / SAMPLING] * 2))
    waves = (hp.Wavefront(hp.Field(one, _GRID), WAVELENGTH) for one in np.eye(PIXELS**2)[_LIT])
    scale = unit / SAMPLING / np.sqrt(hp.Wavefront(_PUPIL).total_power)
    return np.array([lens(coronagraph(wave)).electric_field * scale for wave in waves], "c8")


@dataclass(frozen=True)
class Night:
    """`count` milliseconds of one draw of the turbulence, the flaw and the faults."""

    count: int
    seed: int

    def _layers(self) -> list[Array]:
        """Each one's phase, with its log-amplitude at the ground for an imaginary part."""
        grid, out = hp.make_pupil_grid(_SCREEN, _SCREEN * DIAMETER / PIXELS), []
        strength = hp.Cn_squared_from_fried_parameter(0.17, 500e-9)
        for number, (share, _, height) in enumerate(_LAYERS):
            r0 = hp.fried_parameter_from_Cn_squared(share * strength, WAVELENGTH)
            noise = hp.SpectralNoiseFactoryFFT(hp.power_spectral_density_von_karman(r0, 20), grid, 1)
            phase = np.asarray(noise.make_random(np.random.default_rng([self.seed, 0, number]))().shaped)
            # Fresnel propagation, to first order in the phase.
            squares = np.add.outer(*[np.fft.fftfreq(_SCREEN, DIAMETER / PIXELS) ** 2] * 2)
            amplitude = np.fft.ifft2(np.fft.fft2(phase) * np.sin(np.pi * WAVELENGTH * height * squares)).real
            out.append(np.pad(phase + 1j * amplitude, (0, PIXELS + 1), "wrap").astype("c8"))
        return out

    @cached_property
    def _loop(self) -> tuple[Array, Array]:
        """The true residual and log-amplitude (frame, sample), and the sensor's report (frame, mode)."""
        (modes, measuring), layers = _sensor(), self._layers()
        true = np.zeros((_SETTLING + self.count, modes.shape[1]), "c8")
        for screen, (_, wind, _) in zip(layers, _LAYERS, strict=True):
            places = np.arange(len(true)) * PERIOD * wind * PIXELS / DIAMETER
            for frame, (y, x) in enumerate(zip(places.imag % _SCREEN, places.real % _SCREEN, strict=True)):
                patch = screen[int(y) :, int(x) :][: PIXELS + 1, : PIXELS + 1]
                patch = patch[:-1] + float(y % 1) * (patch[1:] - patch[:-1])
                true[frame] += (patch[:, :-1] + float(x % 1) * (patch[:, 1:] - patch[:, :-1])).ravel()[_LIT]
        true -= true.real.mean(axis=1, keepdims=True)
        noise = np.random.default_rng([self.seed, 1]).normal(size=(len(true), len(modes)))
        reports = _GAIN * true.real @ measuring.T + _NOISE * np.sqrt(modes.shape[1] / len(modes)) * noise
        mirror, response = np.zeros(reports.shape), _GAIN * measuring @ modes.T
        for frame in range(2, len(true)):  # a measurement reaches the mirror two frames later
            mirror[frame] = 0.995 * mirror[frame - 1] + 0.5 * reports[frame - 2]
            reports[frame] -= response @ mirror[frame]
        true -= mirror.astype("f4") @ modes
        return true[_SETTLING:], reports[_SETTLING:].astype("f4")

    def record(self, perfect: bool = False) -> Array:
        """(frame, y, x): what the sensor reports, or else the true residual."""
        out = np.zeros((self.count, PIXELS**2), "f4")
        out[:, _LIT] = self._loop[0].real if perfect else self._loop[1] @ _sensor()[0]
        return out.reshape(-1, PIXELS, PIXELS)

    def _flaw(self, frames: Array, drifting: bool) -> Array:
        """(frame, sample). It walks in steps of a quarter of a second."""
        rng, (steps, parts) = np.random.default_rng([self.seed, 2]), np.divmod(frames / 250, 1)
        flaw = _FLAW * _polish(rng)
        if not drifting:
            return flaw
        walk = flaw + np.cumsum([_WALK / 2 * _polish(rng) for _ in range(int(steps.max()) + 2)], axis=0)
        before, after = walk[steps.astype(int)], walk[steps.astype(int) + 1]
        return before + parts[:, None] * (after - before)

    def light(self, faults: Collection[str] = (), place: complex = 0, span_deg: float = 0) -> Array:
        """(frame, y, x) from a source of unit flux at x + jy, in a field that turns by `span_deg`."""
        optics = _optics("misaligned" in faults, self.seed if "downstream" in faults else None)
        rng, side, out = np.random.default_rng([self.seed, 3]), SIDE + 2 * _MARGIN, []
        amplitude, flat = 0.02 * _polish(rng), 1 + 0.01 * rng.normal(size=(SIDE, SIDE))
        places = place * np.exp(1j * np.radians(span_deg) * np.linspace(-0.5, 0.5, self.count))
        samples = 2 * np.pi * (_GRID.x - 1j * _GRID.y)[_LIT] / DIAMETER
        for frames in np.split(np.arange(self.count), range(_BLOCK, self.count, _BLOCK)):
            true = self._loop[0][frames]
            phase = true.real + self._flaw(frames, "drift" in faults) + np.outer(places[frames], samples).real
            gain = np.exp(true.imag * ("scintillation" in faults) + amplitude * ("amplitude" in faults))
            phase, gain = phase.astype("f4"), gain.astype("f4")
            images = np.abs((gain * np.cos(phase) + 1j * gain * np.sin(phase)) @ optics) ** 2
            images = gaussian_filter(images.reshape(-1, side, side), 0.4 * ("blur" in faults), axes=(1, 2))
            out.append(images[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN])
        return np.concatenate(out) * (flat.astype("f4") if "flat" in faults else 1)

    def detected(self, photons: Array, faults: Collection[str] = ()) -> Array:
        """With photon noise and read noise."""
        if "persistence" in faults:
            photons = 0.9 * photons + 0.1 * np.concatenate([photons[:1], photons[:-1]])
        if "nonlinear" in faults:
            photons = photons / (1 + photons / 6000)
        rng = np.random.default_rng([self.seed, 4])
        return rng.normal(rng.poisson(photons), READ_NOISE).astype("f4")


def told(span_deg: float = 0, perfect: bool = False) -> dict[str, Any]:
    """The keys of an experiment that knows the optics as they were meant to be, and none of the faults."""
    return {
        "wavelength_nm": WAVELENGTH * 1e9,
        "pupil": {"pixels": PIXELS, "obstruction": OBSTRUCTION},
        "coronagraph": {"lyot": {"mask_radius": MASK_RADIUS, "stop": {"inner": STOP[0], "outer": STOP[1]}}},
        "camera": {"sampling": SAMPLING, "pixels": SIDE, "read_noise": READ_NOISE},
        "star_flux": STAR,
        "aberration": {"modes": "auto"},
        "sensor": None if perfect else {"calibrate": True},
        "rotation": {"span_deg": span_deg} if span_deg else None,
    }
