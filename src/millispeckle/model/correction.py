"""An estimating equation that stays unbiased when the sensor errs.

Phase that the sensor does not see, of covariance C and variance v, dims the light that the record
accounts for by exp(-v) and scatters the rest into a halo. The halo's mean is the light of the field times a
random screen of covariance exp(-v) (exp(C) - 1), so a fresh cut of such a screen for each frame gives it
without bias, behind any coronagraph.

Noise that the sensor adds is worse: it is in the weights and derivatives as well as the mean. So the record
is split into two copies, one with further noise added and one with the same subtracted. Their noises are
then independent, each of covariance 2C. One copy gives the weights and derivatives, and the other the
mean, with -2C in the formula above to undo its noise. Then the two change places.
"""

import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.instrument.sensor import SensorErrors
from millispeckle.optics import screens
from millispeckle.optics.band import Channel
from millispeckle.optics.imaging import Imager, intensity
from millispeckle.recording import Chunk
from millispeckle.seeds import generator, hashed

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
    """`pilot` is a few frames from across the sequence. They set the weights, on which no bias depends."""

    def __init__(self, errors: SensorErrors, pilot: Iterable[Chunk]) -> None:
        self.errors, self._pilot = errors, list(pilot)
        period = 2 * self._pilot[0].phase.shape[-1]
        self.phases = np.exp(2j * np.pi * generator("sensor correction").random((3, period, period)))
        self._means: WeakKeyDictionary[Imager, dict[str, Array]] = WeakKeyDictionary()
        self._noise: list[Array] = []
        for number in range(_NOISE_CUTS if "noise" in errors.power else 0):
            # Phases that are odd in frequency keep the real screen's amplitudes fixed too.
            spectrum = scipy.fft.fft2(generator("split record", number).standard_normal((period, period)))
            self._noise.append(
                screens.tile(errors.power["noise"] / _NOISE_CUTS, spectrum / np.abs(spectrum)).real
            )

    def noise_cuts(self, real: type[np.floating]) -> list[Array]:
        """Banks of screens whose sum is the sensor's noise at unit variance."""
        return [screens.cuts(np.ascontiguousarray(screen, real)) for screen in self._noise]

    def _mean_images(self, imager: Imager) -> dict[str, Array]:
        """The star's mean image, and its mean halo for each rad² of each kind of error."""
        banks = {
            kind: screens.cuts(imager.geometry.cast(screens.tile(power, self.phases[2])))
            for kind, power in self.errors.power.items()
        }
        if self.errors.sample is not None:
            banks["unseen"] = imager.cast(self.errors.sample)[None]
        images: dict[str, list[Array]] = {kind: [] for kind in ("star", *banks)}
        for chunk in self._pilot:
            entering, keys = imager.enter(chunk.phase), _keys(chunk)
            images["star"].append(intensity(imager.towards()(entering)))
            for kind, bank in banks.items():
                for draw in range(_DRAWS):
                    halo = intensity(imager.towards()(entering * _cut(bank, keys, 32 + draw)))
                    images[kind].append(imager.scale**2 * halo)
        return {kind: np.concatenate(found).mean(axis=(0, 1)) for kind, found in images.items()}

    def at(self, sizes: dict[str, float], channel: Channel) -> "Scatter":
        """For errors of these variances."""
        for imager in channel.imagers:
            if imager not in self._means:
                self._means[imager] = self._mean_images(imager)
        each = [self._means[imager] for imager in channel.imagers]
        means = {
            kind: channel.pixels.collect(
                np.dot(channel.shares, [one[kind] for one in each]).astype(channel.imagers[0].real)
            )
            for kind in each[0]
        }
        return Scatter(self, sizes, channel, means)


class Scatter:
    """The correction for one channel, at fixed sizes of the errors."""

    def __init__(
        self, correction: Correction, sizes: dict[str, float], channel: Channel, means: dict[str, Array]
    ) -> None:
        self._means, self._noise_rms = means, sizes.get("noise", 0) ** 0.5
        self._noise_cuts = correction.noise_cuts(channel.imagers[0].real)
        self.screens = [Screens(correction, sizes, imager) for imager in channel.imagers]
        """For each wavelength."""
        self._square_scale = float(np.dot(channel.shares, [imager.scale**2 for imager in channel.imagers]))
        self._speckle = sum(
            (2 if kind == "noise" else 1) * size * means[kind] for kind, size in sizes.items()
        )
        self.mean_halo = sum(
            (-2 if kind == "noise" else 1) * size * means[kind] for kind, size in sizes.items()
        )
        """For each photon of the star's flux."""

    def split(self, chunk: Chunk) -> list[Array]:
        """The record, or its two copies with independent noise."""
        if not self._noise_cuts:
            return [chunk.phase]
        keys = _keys(chunk)
        draws = (_cut(cuts, keys, 64 + n) for n, cuts in enumerate(self._noise_cuts))
        extra = self._noise_rms * reduce(operator.iadd, draws)
        return [chunk.phase + extra, chunk.phase - extra]

    def variance(self, light: Array, star: Array, depth: int, dispersion: float) -> Array:
        """Photon noise, and the speckle noise of the halo beating with the known light and with itself.

        It is over `dispersion`, the factor by which the detector multiplies the photon noise alone.
        """
        halo, light = np.abs(star) * self._speckle, np.maximum(light, 0)
        return light + halo + halo * (2 * light + halo) / (depth * dispersion)

    def column(self, kind: str, light: Array, star: float) -> Array:
        """How the expected light changes with the variance of one kind of error."""
        halo = star * self._means[kind]
        if kind != "noise":
            return halo - self._square_scale * light
        # Noise that is left in both copies acts as a regression towards the mean speckle.
        mean = star * self._means["star"]
        return halo * (1 - 2 * light / np.maximum(mean, 1e-6 * mean.max())) + self._square_scale * light


class Screens:
    """The random screens that stand for the errors at one wavelength."""

    def __init__(self, correction: Correction, sizes: dict[str, float], imager: Imager) -> None:
        errors, cast = correction.errors, imager.geometry.cast
        power = np.zeros(correction.phases.shape[1:])
        for kind, unit in errors.power.items():
            power += (-2 if kind == "noise" else 1) * sizes[kind] * imager.scale**2 * unit
        self._dimming = float(np.exp(-power.sum() / 2))
        lagged = scipy.fft.ifft2(power, norm="forward").real
        kernel = scipy.fft.fft2(self._dimming**2 * np.expm1(lagged), norm="forward").real
        signs = (1, -1) if "noise" in sizes else (1,) * _DRAWS if errors.power else ()
        self._screens = [
            (sign / signs.count(sign), screens.cuts(cast(screens.tile(np.maximum(sign * kernel, 0), phases))))
            for sign, phases in zip(signs, correction.phases, strict=False)
        ]
        self._sample, self._sample_mean = None, None
        if errors.sample is not None:
            # Each screen counts with both signs, so that the sample's mean is no aberration.
            waves = cast(np.exp(1j * imager.cast(errors.sample * (sizes["unseen"] ** 0.5 * imager.scale))))
            self._sample, self._sample_mean = waves[None], waves.real.mean(axis=0)

    def coherent(self, entering: Array) -> Array:
        """The mean of the true field."""
        return entering * (self._dimming if self._sample_mean is None else self._dimming * self._sample_mean)

    def halo(self, entering: Array, chunk: Chunk, copy: int, light: Callable[[Array], Array]) -> Array:
        """An unbiased draw of the mean halo of each frame. `light` images a field."""
        total: Any = 0.0
        keys = _keys(chunk)
        if self._sample is not None:
            for draw in range(_DRAWS):
                wave = _cut(self._sample, keys, 16 + 4 * copy + draw)
                wave = wave.conj() if draw % 2 else wave
                total += self._dimming**2 / _DRAWS * light(entering * (wave - self._sample_mean))
            entering = entering * wave
        for draw, (share, cuts) in enumerate(self._screens):
            screen = _cut(cuts, keys, 1 + 4 * copy + draw)
            screen *= entering
            total += share * light(screen)
        return total
