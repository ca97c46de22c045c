"""What a corrected fit takes from `sensor:`."""

from dataclasses import replace

import numpy as np

from millispeckle.config.sensor import Sensor
from millispeckle.errors import InputError
from millispeckle.recording import Recording, Shifted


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
    return replace(recording if count == len(recording) else recording.only(np.arange(count)), phase=phase)
