"""Noise-free frames."""

import math
from collections.abc import Iterator

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.instrument.camera import precision
from millispeckle.instrument.parts import Instrument
from millispeckle.instrument.sky import build_timeline
from millispeckle.model.chain import Plane
from millispeckle.model.effects import effects_of
from millispeckle.model.layers.detector import readout
from millispeckle.model.light import Light
from millispeckle.model.record import Record
from millispeckle.model.scene import Scene
from millispeckle.optics.imaging import chunk_size, intensity
from millispeckle.recording import Chunk, Recording
from millispeckle.seeds import generator
from millispeckle.simulation.noise import BLOCK


class Simulator:
    """The true sky and optics of an experiment, for camera frames numbered span[0] to span[1]."""

    def __init__(self, experiment: Experiment | Instrument, span: tuple[int, int]) -> None:
        instrument = Instrument.of(experiment)
        self.experiment = experiment = instrument.experiment
        real = precision(experiment, span[1] - span[0] + 1)
        self.scene = Scene(instrument, build_timeline(experiment, span), real)
        for effect in effects_of(instrument):
            effect.simulate(self.scene)
        values = len(self.scene.positions) * math.prod(experiment.camera.shape)
        spread = experiment.camera.truth.flat_rms if experiment.camera.truth else 0
        self._flat = (
            generator("flat").normal(1, spread, math.prod(experiment.camera.shape)).clip(0).astype(real)
        )
        self.chunk_size = chunk_size(experiment.pupil.pixels, values)

    def light(self, chunk: Chunk, channel: int = 0) -> Array:
        """(frame, pixel) photons from the star and the sources, without background."""
        scene = self.scene
        if self.experiment.physics == "exact":
            record = Record(scene, chunk)
            return Light(record, channel, record.chunk.phase).mean
        (imager,), (star, *fluxes) = scene.channels[channel].imagers, scene.fluxes[channel]
        field = imager.enter(chunk.phase)
        light = float(star) * intensity(imager.paper_star(field, scene.timeline.static(scene.static, chunk)))
        if fluxes:
            light += imager.unblocked.light(
                field, scene.positions[1:], np.array(fluxes), scene.timeline.angles(chunk)
            )
        return chunk.expose(light)

    def __call__(self, chunk: Chunk) -> Array:
        """(frame, [channel,] y, x) expected photons, for the true phase in `chunk`."""
        levels = enumerate(self.scene.background.tolist())
        # The filter that stands for a pixel's area can leave a dark one a rounding error below zero.
        frames = [
            readout(level, self._flat).forward(np.maximum(self.light(chunk, channel), 0), Plane.EXPOSURE)
            for channel, level in levels
        ]
        return np.stack(frames, axis=1).reshape(-1, *self.experiment.frame_shape)


def expected_blocks(
    experiment: Experiment | Instrument, recording: Recording, rows: range | None = None
) -> Iterator[Array]:
    """The expected frames in order, `noise.BLOCK` at a time."""
    simulator = Simulator(experiment, recording.span)
    rows = range(len(recording)) if rows is None else rows
    size = simulator.chunk_size
    for start in range(0, len(rows), BLOCK):
        yield np.concatenate(
            [simulator(chunk) for chunk in recording.chunks(size, rows[start : start + BLOCK])]
        )
