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
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import scipy.fft

from millispeckle.arrays import Array
from millispeckle.optics import screens
from millispeckle.optics.imaging import Imager, intensity, phasor
from millispeckle.recording import Chunk
from millispeckle.seeds import generator
from millispeckle.solver.terms import Columns
from millispeckle.solver.unknowns import Unknowns

_DRAWS = 2
# The split needs Gaussian noise, and not just the right covariance. One cut of one screen is far from it.
_NOISE_CUTS = 8


@dataclass(frozen=True)
class SensorErrors:
    """The error of the sensor's record, by kind: `unseen`, `blind` and `noise`."""

    variance: dict[str, float]
    """In rad²."""
    power: dict[str, Array] = field(default_factory=dict)
    """Spectra of unit variance, on the grid of `optics.screens`."""
    sample: Array | None = None
    """Screens of unit variance, which describe `unseen` in place of a spectrum."""


def _keys(chunk: Chunk) -> Array:
    """A number for each sensor frame, from which its draws follow, so that every pass draws alike.

    The camera frame's photon count is mixed in. Otherwise all data sets would share one set of draws, whose
    noise would then be a bias, and not part of the scatter that the error bars describe.
    """
    key = chunk.numbers.astype(np.uint64)
    if chunk.frames is not None:
        photons = np.sum(chunk.frames, axis=(1, 2), where=np.isfinite(chunk.frames), dtype=float)
        key = _mixed(key) + np.rint(np.abs(photons)).astype(np.uint64)
    return _mixed(_mixed(key)[:, None] + np.arange(chunk.depth, dtype=np.uint64)).ravel()


def _mixed(key: Array) -> Array:
    """SplitMix64's hash."""
    key = (key + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        key = (key ^ (key >> np.uint64(shift))) * np.uint64(factor)
    return key ^ (key >> np.uint64(31))


def _cut(cuts: Array, keys: Array, purpose: int) -> Array:
    """One of `cuts` for each key."""
    rows, columns = cuts.shape[:2]
    chosen = (_mixed(keys + np.uint64(purpose)) % np.uint64(rows * columns)).astype(int)
    return cuts[np.divmod(chosen, columns)]


class Correction:
    """`pilot` is a few frames from across the sequence. They set the weights, on which no bias depends."""

    def __init__(
        self, errors: SensorErrors, unknowns: Unknowns, imagers: list[Imager], pilot: Iterable[Chunk]
    ) -> None:
        self.errors, self.unknowns, self.imagers = errors, unknowns, imagers
        period = 2 * imagers[0].geometry.pixels
        self.phases = np.exp(2j * np.pi * generator("sensor correction").random((3, period, period)))
        chunks = list(pilot)
        self.means = [self._mean_images(imager, chunks) for imager in imagers]
        self.noise_cuts: list[Array] = []
        for number in range(_NOISE_CUTS if "noise" in errors.power else 0):
            # Phases that are odd in frequency keep the real screen's amplitudes fixed too.
            spectrum = scipy.fft.fft2(generator("split record", number).standard_normal((period, period)))
            screen = screens.tile(errors.power["noise"] / _NOISE_CUTS, spectrum / np.abs(spectrum)).real
            self.noise_cuts.append(screens.cuts(np.ascontiguousarray(screen, imagers[0].real)))

    def _mean_images(self, imager: Imager, chunks: list[Chunk]) -> dict[str, Array]:
        """The star's mean image, and its mean halo for each rad² of each kind of error."""
        banks = {
            kind: screens.cuts(imager.geometry.cast(screens.tile(power, self.phases[2])))
            for kind, power in self.errors.power.items()
        }
        if self.errors.sample is not None:
            banks["unseen"] = imager.cast(self.errors.sample)[None]
        images: dict[str, list[Array]] = {kind: [] for kind in ("star", *banks)}
        for chunk in chunks:
            entering, keys = imager.enter(chunk.phase), _keys(chunk)
            images["star"].append(intensity(imager.towards()(entering)))
            for kind, bank in banks.items():
                for draw in range(_DRAWS):
                    halo = intensity(imager.towards()(entering * _cut(bank, keys, 32 + draw)))
                    images[kind].append(imager.scale**2 * halo)
        return {kind: np.concatenate(found).mean(axis=(0, 1)) for kind, found in images.items()}

    def at(self, theta: Array, channel: int) -> "Scatter":
        """With the errors' sizes taken from `theta` where they are fitted."""
        sizes = {
            kind: max(float(self.unknowns.value(theta, f"{kind}_variance", given)), 0)
            for kind, given in self.errors.variance.items()
        }
        return Scatter(self, sizes, channel)


class Scatter:
    """The correction for one channel, at fixed sizes of the errors."""

    def __init__(self, correction: Correction, sizes: dict[str, float], channel: int) -> None:
        self._correction, self._means = correction, correction.means[channel]
        self._imager = imager = correction.imagers[channel]
        self._noise_rms = sizes.get("noise", 0) ** 0.5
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
            waves = phasor(errors.sample * (sizes["unseen"] ** 0.5 * imager.scale), imager.real)
            self._sample, self._sample_mean = waves[None], waves.real.mean(axis=0)
        self._speckle = sum(
            (2 if kind == "noise" else 1) * size * self._means[kind] for kind, size in sizes.items()
        )
        self.mean_halo = sum(
            (-2 if kind == "noise" else 1) * size * self._means[kind] for kind, size in sizes.items()
        )
        """For each photon of the star's flux."""

    def split(self, chunk: Chunk) -> list[Array]:
        """The record, or its two copies with independent noise."""
        if not self._correction.noise_cuts:
            return [chunk.phase]
        keys = _keys(chunk)
        draws = (_cut(cuts, keys, 64 + n) for n, cuts in enumerate(self._correction.noise_cuts))
        extra = self._noise_rms * reduce(operator.iadd, draws)
        return [chunk.phase + extra, chunk.phase - extra]

    def coherent(self, entering: Array) -> Array:
        """The mean of the true field."""
        return entering * (self._dimming if self._sample_mean is None else self._dimming * self._sample_mean)

    def halo(
        self, entering: Array, chunk: Chunk, copy: int, light: Callable[[Array], Array]
    ) -> Array | float:
        """An unbiased draw of the mean halo of each frame. `light` images a field."""
        total: Array | float = 0.0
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

    def variance(self, light: Array, star: float, depth: int) -> Array:
        """Photon noise, and the speckle noise of the halo beating with the known light and with itself."""
        halo, light = abs(star) * self._speckle, np.maximum(light, 0)
        return light + halo + halo * (2 * light + halo) / depth

    def columns(self, light: Array, star: float) -> Columns:
        """How the expected light changes with each fitted variance."""
        columns = []
        for kind in self._correction.errors.variance:
            if f"{kind}_variance" in self._correction.unknowns:
                halo = star * self._means[kind]
                column = halo - self._imager.scale**2 * light
                if kind == "noise":
                    # Noise that is left in both copies acts as a regression towards the mean speckle.
                    mean = star * self._means["star"]
                    column = (
                        halo * (1 - 2 * light / np.maximum(mean, 1e-6 * mean.max()))
                        + self._imager.scale**2 * light
                    )
                columns.append((self._correction.unknowns[f"{kind}_variance"].reshape(1), column[None]))
        return columns
