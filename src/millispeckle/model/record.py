"""A chunk of the sensor's record, carried through the sensor's layers. All channels share it."""

from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.model.chain import Chain, Layer, Plane
from millispeckle.model.layers.detector import Exposure
from millispeckle.model.layers.sensor import Placement, Response, Scintillation
from millispeckle.model.scene import Scene
from millispeckle.recording import Chunk
from millispeckle.threads import lazy

# In single precision, a sensor frame below this share of an exposure is left out of derivatives by phases.
_BRIEF = 0.02
_CALM = 1e-6  # rad²
_FARTHEST = 3
_OPEN = (5, 0.15)  # times the usual variance, and rad²


def is_open(power: Array, usual: float) -> Array:
    """Whether reports of that variance mean an open loop, in which a sensor saturates and tells little."""
    return power > max(_OPEN[0] * usual, _OPEN[1])


class Record:
    """`chunk.phase` ends up as the phase on the camera's pupil."""

    usable: Array | None = None
    """Which frames have a record; None is all."""
    loop_open: Array | None = None
    """Which are left out since the loop was open, where any is."""
    by_lag: Array
    """The derivative of `chunk.weight`, where the lag is fitted."""

    def __init__(self, scene: Scene, chunk: Chunk) -> None:
        self.scene, sensor, self.chain = scene, scene.sensor, Chain()
        if sensor.lag is not None:
            chunk, self.by_lag, self.usable = chunk.delayed(sensor.lag)
        self.exposure = Exposure(chunk, _BRIEF if scene.real is np.float32 else 0)
        phase, power = chunk.phase, None
        if sensor.weights is not None:
            reports, around, power = sensor.reports(chunk, scene)
            self.response = Response(sensor.weights, around, self.exposure.rows)
            self.chain[Plane.RECORD] = [self.response]
            phase = self.chain.forward(reports, Plane.RECORD, Plane.SENSOR)
        self.seeing = np.zeros(1)
        """(sensor frame): s = ln(σ² / its usual value), for the variance σ² of the reports about each."""
        if sensor.usual_power is not None:
            power = scene.power(phase) if power is None else power
            ratio = (power + _CALM) / (sensor.usual_power + _CALM)
            self.seeing = np.log(ratio).clip(-_FARTHEST, _FARTHEST).astype(scene.real)
            if sensor.saturates and (wild := is_open(power, sensor.usual_power)).any():
                self.loop_open = opened = wild.reshape(len(chunk), -1).sum(axis=1) > 0
                self.usable = ~opened & (True if self.usable is None else self.usable)
        self.chain[Plane.SENSOR] = layers = list[Layer]()
        if sensor.warp:
            self.placement = Placement(sensor.warp)
            layers.append(self.placement)
        if scene.scintillation is not None:
            self.scintillation = Scintillation(scene.scintillation, scene.instrument.pupil != 0)
            layers.append(self.scintillation)
        self.chunk = replace(chunk, phase=self.chain.forward(phase, Plane.SENSOR, Plane.PUPIL))

    @lazy
    def splines(self) -> Array:
        """(frame, knot): the shares of a drift's knots."""
        return self.scene.timeline.splines(self.chunk.numbers).astype(self.scene.real)
