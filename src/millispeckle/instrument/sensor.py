"""The sensor's error as spectra and screens."""

from dataclasses import dataclass, field

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.sensor import Sensor, Spectrum
from millispeckle.errors import InputError
from millispeckle.instrument.aberration import read_maps
from millispeckle.optics.screens import unit_power
from millispeckle.optics.warp import Placing

_FEWEST_SCREENS = 10
_KOLMOGOROV = -11 / 3
_FIRST_BLIND_VARIANCE = 0.01


@dataclass(frozen=True)
class SensorErrors:
    """The error of the sensor's record, by kind: `unseen`, `blind` and `noise`."""

    variance: dict[str, float]
    """In rad²."""
    power: dict[str, Array] = field(default_factory=dict)
    """Spectra of unit variance, on the grid of `optics.screens`."""
    sample: Array | None = None
    """Screens of unit variance, which describe `unseen` in place of a spectrum."""


def sensor_errors(experiment: Experiment, pupil: Array) -> SensorErrors:
    """The error that remains once the gain and the delay are undone."""
    sensor = experiment.sensor or Sensor()
    variance, power = {}, {}
    sample = build_sample(experiment, sensor, pupil)
    if sample is not None:
        variance["unseen"] = float(np.mean(sample[:, pupil != 0] ** 2))
        sample = sample / np.float32(np.sqrt(variance["unseen"]))
    elif sensor.unseen_rms:
        variance["unseen"], power["unseen"] = sensor.unseen_rms**2, build_power(sensor, pupil, "spectrum")
    if (blind := blind_power(sensor, pupil)) is not None:
        variance["blind"], power["blind"] = _FIRST_BLIND_VARIANCE, blind
    if sensor.noise_rms:
        part = sensor.delay_frames % 1
        variance["noise"] = (sensor.noise_rms / sensor.gain) ** 2 * (part**2 + (1 - part) ** 2)
        power["noise"] = build_power(sensor, pupil, "noise_spectrum")
    return SensorErrors(variance, power, sample)


def placing_of(sensor: Sensor) -> Placing:
    """What lays the sensor's report on the camera's pupil."""
    return Placing(
        float(np.radians(sensor.rotation_deg)), complex(sensor.shift.x, sensor.shift.y), sensor.scale
    )


def build_power(sensor: Sensor, pupil: Array, key: str) -> Array:
    """The spectrum under `key`, at unit variance."""
    spectrum: Spectrum = getattr(sensor, key)

    def shape(cycles: Array) -> Array:
        power = np.maximum(cycles, 1) ** spectrum.exponent
        if spectrum.table:
            table = np.array(spectrum.table)
            power = np.interp(cycles, table[:, 0], table[:, 1], right=0)
        return power * ((cycles >= spectrum.min_cycles) & (cycles <= sensor.max_cycles))

    power = unit_power(pupil, shape)
    if not power.any():
        raise InputError(
            f"sensor.{key}: no power lies between min_cycles and max_cycles, below the pupil's limit of "
            f"{len(pupil) / 2:g} cycles; widen the range"
        )
    return power


def blind_power(sensor: Sensor, pupil: Array) -> Array | None:
    """Kolmogorov turbulence above `sensed_cycles`, at unit variance; None where the grid holds none."""
    if sensor.sensed_cycles is None:
        return None
    limit = sensor.sensed_cycles
    power = unit_power(pupil, lambda cycles: np.maximum(cycles, 1) ** _KOLMOGOROV * (cycles > limit))
    return power if power.any() else None


def build_sample(experiment: Experiment, sensor: Sensor, pupil: Array) -> Array | None:
    """`sensor.screens` in radians, less piston and less their mean, which is a static aberration."""
    if sensor.screens is None:
        return None
    sample = read_maps(sensor.screens, experiment, pupil, "sensor.screens").real.astype(np.float32)
    count, lit = len(sample), pupil != 0
    if count < _FEWEST_SCREENS:
        raise InputError(
            f"sensor.screens: {sensor.screens.path} holds {count} screens; give hundreds or more"
        )
    sample -= sample[:, lit].mean(axis=1)[:, None, None]
    sample = (sample - sample.mean(axis=0)) * lit * np.float32(np.sqrt(count / (count - 1)))
    if not sample.any():
        raise InputError(
            f"sensor.screens: the screens in {sensor.screens.path} are all alike; give a random sample"
        )
    return sample
