"""An imperfect sensor: the true phase and the reported one, each computed when it is read."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from millispeckle.arrays import Array, Cube, evenly
from millispeckle.config.experiment import Experiment
from millispeckle.config.sensor import Sensor
from millispeckle.instrument.sensor import build_power, build_sample, placing_of
from millispeckle.optics import screens
from millispeckle.optics.warp import Placing, Splines, Warp
from millispeckle.recording import Computed, Shifted, take
from millispeckle.seeds import generator
from millispeckle.simulation.filters import Cosines, Wiener
from millispeckle.wavefronts.pupil import build_pupil

_BLOCK = 16
_SAMPLE = 256  # frames from which the Wiener filter is made
_KEPT_BYTES = 2**26
_MEMORY = 6  # coherence times after which the unseen phase has forgotten its past


def error_screens(
    power: Array, rms: float, keys: tuple[int | str, ...], coherence: float = 0
) -> Callable[[int, int], Array]:
    """Frames `start` to `stop` of an endless Gaussian sequence that decorrelates as exp(-lag / coherence)."""
    kernel = np.exp(-np.arange(int(_MEMORY * coherence) + 1) / (coherence or 1))[::-1]
    kernel = (rms * kernel / np.linalg.norm(kernel)).astype(np.float32)

    @lru_cache(maxsize=max(2, _KEPT_BYTES // (_BLOCK * power.size)))
    def block(number: int) -> Array:
        return screens.draw(power, _BLOCK, generator(*keys, number))

    def frames(start: int, stop: int) -> Array:
        last = stop + len(kernel) - 1
        white = np.concatenate([block(number) for number in range(start // _BLOCK, (last - 1) // _BLOCK + 1)])
        white = white[start % _BLOCK :][: last - start]
        if len(kernel) == 1:
            return kernel[0] * white
        return np.array([np.tensordot(kernel, white[t : t + len(kernel)], 1) for t in range(stop - start)])

    return frames


class _Errors:
    """One realization's unseen phase and noise."""

    def __init__(self, experiment: Experiment, keys: tuple[int | str, ...]) -> None:
        self.sensor = sensor = experiment.sensor or Sensor()
        self.pupil, self.keys = build_pupil(experiment.pupil), keys
        self.unseen: Callable[[int, int], Array | float] = lambda start, stop: 0.0
        sample = build_sample(experiment, sensor, self.pupil)
        if sample is not None:
            first = generator(*keys, "unseen").integers(len(sample))
            self.unseen = lambda start, stop: sample[(first + np.arange(start, stop)) % len(sample)]
        elif sensor.unseen_rms:
            power = build_power(sensor, self.pupil, "spectrum")
            self.unseen = error_screens(power, sensor.unseen_rms, (*keys, "unseen"), sensor.coherence_frames)
        self.noise: Callable[[int, int], Array | float] = lambda start, stop: 0.0
        if sensor.noise_rms:
            self.noise = error_screens(
                build_power(sensor, self.pupil, "noise_spectrum"), sensor.noise_rms, (*keys, "noise")
            )

        self._warps: list[Warp] = []
        if (placing := placing_of(sensor)) != Placing():
            splines = Splines(self.pupil != 0)
            self._warps = [Warp(splines, one, np.float64) for one in (placing, placing.inverse)]

    def placed(self, phase: Array, inverse: bool = False) -> Array:
        """The sensor's view laid on the camera's pupil, or the other way round."""
        return self._warps[inverse](phase)[0] if self._warps else phase


class SensedSequence:
    """One realization of the sensor's error about a given AO residual.

    The true phase is that residual plus the unseen phase. The report is the part of the residual that the
    sensor can see, late and scaled by the gain, plus noise.
    """

    def __init__(self, phase: Cube, experiment: Experiment, keys: tuple[int | str, ...]) -> None:
        errors = _Errors(experiment, keys)
        sensor, lit = errors.sensor, errors.pupil != 0
        late = Shifted(phase, -sensor.delay_frames, sensor.gain)
        cosines = Cosines(errors.pupil) if sensor.sensed_cycles else None

        def reported(start: int, stop: int) -> Array:
            seen = late[start:stop]
            if cosines and sensor.sensed_cycles:
                seen = cosines.back(cosines.forward(seen) * (cosines.cycles <= sensor.sensed_cycles))
            return (errors.placed(seen, inverse=True) + errors.noise(start, stop)) * lit

        self.true = Computed(phase.shape, lambda a, b: (np.asarray(phase[a:b]) + errors.unseen(a, b)) * lit)
        self.reported = Computed(phase.shape, reported)


def true_given_report(reported: Cube, experiment: Experiment, keys: tuple[int | str, ...]) -> Cube:
    """A true phase that could lie behind a given report.

    The report's noise is unknown, so it is drawn from its posterior under a Wiener filter made from the
    report's own spectrum. That is approximate, at the pupil's edge above all; `SensedSequence` is exact.
    """
    errors = _Errors(experiment, keys)
    sensor, clean = errors.sensor, reported
    if sensor.noise_rms:
        count = reported.shape[0]
        sample = take(reported, evenly(count, _SAMPLE))
        wiener = Wiener(errors.pupil, sample, np.asarray(errors.noise(count, count + _SAMPLE)))
        clean = Computed(
            reported.shape, lambda a, b: wiener(np.asarray(reported[a:b]), np.asarray(errors.noise(a, b)))
        )
    seen = Shifted(clean, sensor.delay_frames, 1 / sensor.gain)
    return Computed(
        reported.shape, lambda start, stop: errors.placed(seen[start:stop]) + errors.unseen(start, stop)
    )
