"""An estimating equation that stays unbiased when the sensor errs.

Phase that the sensor does not see, of covariance C and variance v, dims the light that the record
accounts for by exp(-v) and scatters the rest into a halo. The halo's mean is the light of the dimmed field
times a random screen of covariance exp(C) - 1, so a fresh cut of such a screen for each frame gives it
without bias, behind any coronagraph.

Noise that the sensor adds is worse: it is in the weights and derivatives as well as the mean. So the record
is split into two copies, one with further noise added and one with the same subtracted. Their noises are
then independent, each of covariance 2C. One copy gives the weights and derivatives, and the other the
mean, with -2C in the formula above to undo its noise. Then the two change places.
"""

import operator
from collections.abc import Iterable
from functools import reduce
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.instrument.sensor import SensorErrors
from millispeckle.model.halo import Halo, Noise
from millispeckle.model.light import Light
from millispeckle.model.record import Record
from millispeckle.model.scene import Scene
from millispeckle.optics import screens
from millispeckle.optics.imaging import Imager, intensity
from millispeckle.recording import Chunk
from millispeckle.seeds import generator, hashed

if TYPE_CHECKING:
    from millispeckle.model.view import ExactView

_DRAWS = 2
# The split needs Gaussian noise, and not just the right covariance. One cut of one screen is far from it.
_NOISE_CUTS = 8


def _keys(chunk: Chunk) -> Array:
    """A number for each sensor frame, from which its draws follow, so that every pass draws alike.

    The camera frame's photon count is mixed in. Otherwise all data sets would share one set of draws, whose
    noise would then be a bias, and not part of the scatter that the error bars describe.
    """
    key = chunk.numbers.astype(np.uint64)
    if chunk.frames is not None:
        photons = np.sum(chunk.frames, axis=(1, 2), where=np.isfinite(chunk.frames), dtype=float)
        key = hashed(key) + np.rint(np.abs(photons)).astype(np.uint64)
    return hashed(hashed(key)[:, None] + np.arange(chunk.depth, dtype=np.uint64)).ravel()


def _cut(cuts: Array, keys: Array, purpose: int) -> Array:
    """One of `cuts` for each key."""
    rows, columns = cuts.shape[:2]
    chosen = (hashed(keys + np.uint64(purpose)) % np.uint64(rows * columns)).astype(int)
    return cuts[np.divmod(chosen, columns)]


class Correction:
    """`chunks` is a few frames from across the sequence. They set the weights, on which no bias depends."""

    def __init__(self, errors: SensorErrors, chunks: Iterable[Chunk]) -> None:
        self.errors, self._chunks = errors, list(chunks)
        period = 2 * self._chunks[0].phase.shape[-1]
        self.phases = np.exp(2j * np.pi * generator("sensor correction").random((3, period, period)))
        self._means: WeakKeyDictionary[Imager, dict[str, Array]] = WeakKeyDictionary()
        self.noise: list[Array] = []
        """Periods of screens whose sum is the sensor's noise at unit variance."""
        for number in range(_NOISE_CUTS if "noise" in errors.power else 0):
            # Phases that are odd in frequency keep the real screen's amplitudes fixed too.
            spectrum = scipy.fft.fft2(generator("split record", number).standard_normal((period, period)))
            self.noise.append(
                screens.tile(errors.power["noise"] / _NOISE_CUTS, spectrum / np.abs(spectrum)).real
            )

    def _mean_images(self, imager: Imager) -> dict[str, Array]:
        """The star's mean image, and its mean halo for each rad² of each kind of error."""
        banks = {
            kind: screens.cuts(imager.geometry.cast(screens.tile(power, self.phases[2])))
            for kind, power in self.errors.power.items()
        }
        if self.errors.sample is not None:
            banks["unseen"] = imager.cast(self.errors.sample)[None]
        images: dict[str, list[Array]] = {kind: [] for kind in ("star", *banks)}
        for chunk in self._chunks:
            entering, keys = imager.enter(chunk.phase), _keys(chunk)
            images["star"].append(intensity(imager.towards()(entering)))
            for kind, bank in banks.items():
                for draw in range(_DRAWS):
                    halo = intensity(imager.towards()(entering * _cut(bank, keys, 32 + draw)))
                    images[kind].append(imager.scale**2 * halo)
        return {kind: np.concatenate(found).mean(axis=(0, 1)) for kind, found in images.items()}

    def halo(self, scene: Scene, channel: int) -> "DescribedHalo":
        """For the variances in the scene."""
        optics = scene.channels[channel]
        for imager in optics.imagers:
            if imager not in self._means:
                self._means[imager] = self._mean_images(imager)
        each = [self._means[imager] for imager in optics.imagers]
        means = {
            kind: optics.pixels.collect(np.dot(optics.shares, [one[kind] for one in each]).astype(scene.real))
            for kind in each[0]
        }
        return DescribedHalo(self, scene, channel, means)


class DescribedHalo(Halo):
    """The correction for one channel, at fixed sizes of the errors."""

    def __init__(self, correction: Correction, scene: Scene, channel: int, means: dict[str, Array]) -> None:
        sizes, errors, optics = scene.sensor.errors, correction.errors, scene.channels[channel]
        signed = {kind: (-2 if kind == "noise" else 1) * size for kind, size in sizes.items()}
        power = np.zeros(correction.phases.shape[1:])
        for kind, unit in errors.power.items():
            power += signed[kind] * unit
        self._means, self._noise_rms, self._variance = means, sizes.get("noise", 0) ** 0.5, power.sum()
        self._noise_cuts = [screens.cuts(np.ascontiguousarray(one, scene.real)) for one in correction.noise]
        self._screens = [_Screens(correction, sizes, power, imager) for imager in optics.imagers]
        self.phasors = [one.phasor for one in self._screens if errors.sample is not None]
        self._square_scale = float(np.dot(optics.shares, [imager.scale**2 for imager in optics.imagers]))
        self._speckle = np.sum([abs(size) * means[kind] for kind, size in signed.items()], axis=0)[None]
        self._mean = np.sum([size * means[kind] for kind, size in signed.items()], axis=0)[None]

    def copies(self, chunk: Chunk) -> list[Array]:
        if not self._noise_cuts:
            return [chunk.phase]
        keys = _keys(chunk)
        draws = (_cut(cuts, keys, 64 + n) for n, cuts in enumerate(self._noise_cuts))
        extra = self._noise_rms * reduce(operator.iadd, draws)
        return [chunk.phase + extra, chunk.phase - extra]

    def variance(self, record: Record) -> Array:
        return np.full(len(record.chunk.phase), self._variance)

    def mean(self, record: Record) -> Array:
        return self._mean

    def added(self, light: Light, phase: Array) -> Array:
        """The halo is an unbiased draw of its mean in each frame."""
        sky, keys = light.sky, _keys(light.chunk)
        bright = sky.positions[sky.bright], sky.fluxes[sky.bright], sky.angles, light.rough
        samples: Any = 0.0
        for wave, share, own in zip(light.waves, light.optics.shares, self._screens, strict=True):
            for weight, field in own.scattered(wave.field, keys, light.copy):
                samples += share * weight * wave.imager.light(field, *bright)
        total = light.coherent + light.optics.pixels.collect(samples)
        slope = light.scene.sensor.blind_slope
        return total + slope * self.by_blind_slope(light) if slope else total

    def noise(self, view: "ExactView") -> Noise:
        """I + h + b + (2Ih + h²) / nF², for n sensor frames in an exposure and the excess noise factor F."""
        light, chunk = view.light, view.light.chunk
        depth = chunk.depth if chunk.source is None else chunk.source.depth
        dispersion = light.scene.instrument.experiment.camera.excess_noise**2
        halo = view.detected(abs(light.fluxes[0]) * self._speckle)
        coherent = np.maximum(view.detected(chunk.expose(light.coherent)), 0)
        return Noise(coherent + halo + halo * (2 * coherent + halo) / (depth * dispersion) + view.background)

    def by_variance(self, kind: str, light: Light) -> Array:
        """(sensor frame, pixel): how the expected light changes with the variance of one kind of error."""
        star, coherent = float(light.fluxes[0]), light.coherent
        halo = star * self._means[kind]
        if kind != "noise":
            return halo - self._square_scale * coherent
        # Noise that is left in both copies acts as a regression towards the mean speckle.
        mean = star * self._means["star"]
        return halo * (1 - 2 * coherent / np.maximum(mean, 1e-6 * mean.max())) + self._square_scale * coherent

    def by_blind_slope(self, light: Light) -> Array:
        """The same for `SensorModel.blind_slope`."""
        return np.expm1(light.record.seeing)[:, None] * self.by_variance("blind", light)


class _Screens:
    """The random screens that stand for errors of the spectrum `power`, at one wavelength."""

    def __init__(self, correction: Correction, sizes: dict[str, float], power: Array, imager: Imager) -> None:
        errors, cast = correction.errors, imager.geometry.cast
        covariance = scipy.fft.ifft2(imager.scale**2 * power, norm="forward").real
        kernel = scipy.fft.fft2(np.expm1(covariance), norm="forward").real
        signs = (1, -1) if "noise" in sizes else (1,) * _DRAWS if errors.power else ()
        self._screens = [
            (sign / signs.count(sign), screens.cuts(cast(screens.tile(np.maximum(sign * kernel, 0), phases))))
            for sign, phases in zip(signs, correction.phases, strict=False)
        ]
        self._sample = None
        if errors.sample is not None:
            # Each screen counts with both signs, so that the sample's mean is no aberration.
            waves = cast(np.exp(1j * imager.cast(errors.sample * (sizes["unseen"] ** 0.5 * imager.scale))))
            self.phasor = waves.real.mean(axis=0)
            self._sample = (waves / self.phasor)[None]

    def scattered(self, coherent: Array, keys: Array, copy: int) -> Iterable[tuple[float, Array]]:
        """Weights and fields, whose weighted light has the halo for its mean."""
        if self._sample is not None:
            for draw in range(_DRAWS):
                wave = _cut(self._sample, keys, 16 + 4 * copy + draw)
                wave = wave.conj() if draw % 2 else wave
                yield 1 / _DRAWS, coherent * (wave - 1)
            coherent = coherent * wave
        for draw, (weight, cuts) in enumerate(self._screens):
            screen = _cut(cuts, keys, 1 + 4 * copy + draw)
            screen *= coherent
            yield weight, screen
