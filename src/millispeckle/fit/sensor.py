"""What a corrected fit takes from `sensor:`."""

from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.sensor import Sensor
from millispeckle.errors import InputError
from millispeckle.instrument.sensor import blind_power, build_power, build_sample
from millispeckle.model.correction import SensorErrors
from millispeckle.recording import Recording, Shifted

_FIRST_BLIND_VARIANCE = 0.01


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


def fitted_errors(experiment: Experiment, pupil: Array) -> dict[str, float]:
    """The first guess of each variance that is fitted. No key gives the blind one, so it always is."""
    fit_all = experiment.sensor is not None and experiment.sensor.fit_rms
    variances = sensor_errors(experiment, pupil).variance
    return {kind: variance for kind, variance in variances.items() if fit_all or kind == "blind"}


def calibrated(recording: Recording, sensor: Sensor) -> Recording:
    """Undo the gain and the delay. The last frames, whose report never came, are left out."""
    if sensor.gain == 1 and not sensor.delay_frames:
        return recording
    index = np.arange(len(recording))[:, None] if recording.index is None else recording.index
    count = int(np.sum(index.max(axis=1) + sensor.delay_frames <= recording.phase.shape[0] - 1))
    if not count:
        raise InputError(
            f"sensor.delay_frames: {sensor.delay_frames:g} leaves no frame to fit; give more frames"
        )
    phase = Shifted(recording.phase, sensor.delay_frames, 1 / sensor.gain)
    return replace(recording, phase=phase, index=index[:count])
