"""The star alone, with no flaw, on the wide grid that a registration looks into."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.instrument.parts import Instrument
from millispeckle.optics.coronagraphs.base import Geometry
from millispeckle.optics.imaging import Imager, chunk_size, intensity
from millispeckle.optics.registration import GRID


class BareStar:
    """At the wavelength of one channel."""

    def __init__(self, instrument: Instrument, channel: int) -> None:
        experiment = instrument.experiment
        scale = experiment.wavelength_nm / experiment.wavelengths[channel]
        geometry = Geometry(instrument.pupil, GRID * scale, GRID * scale, 1.0, scale)
        self._imager = Imager(instrument.coronagraph(geometry))

    def __call__(self, phase: Array) -> Array:
        """(frame, y, x) to (frame, place)."""
        imager, size = self._imager, chunk_size(phase.shape[-1])
        fields = (imager.enter(phase[start : start + size]) for start in range(0, len(phase), size))
        return np.concatenate([intensity(imager.towards(rough=True)(field))[:, 0] for field in fields])
