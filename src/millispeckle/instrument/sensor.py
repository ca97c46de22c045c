"""The sensor's error as spectra and screens."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.sensor import Sensor, Spectrum
from millispeckle.errors import InputError
from millispeckle.instrument.aberration import read_maps
from millispeckle.optics.screens import unit_power

_FEWEST_SCREENS = 10
_KOLMOGOROV = -11 / 3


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
