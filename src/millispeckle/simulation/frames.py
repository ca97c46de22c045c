"""Noise-free frames."""

import math
from collections.abc import Iterator

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.instrument.aberration import build_basis, true_aberration
from millispeckle.instrument.imagers import build_imagers, precision
from millispeckle.instrument.sky import build_timeline, true_sources
from millispeckle.optics.coronagraphs.base import ON_AXIS
from millispeckle.optics.imaging import Imager, chunk_size, intensity
from millispeckle.recording import Chunk, Recording
from millispeckle.simulation.noise import BLOCK


class Simulator:
    """The true sky and aberration of an experiment, for camera frames numbered span[0] to span[1]."""

    def __init__(self, experiment: Experiment, span: tuple[int, int]) -> None:
        self.experiment = experiment
        self.imagers = build_imagers(experiment, precision(experiment, span[1] - span[0] + 1))
        pupil = self.imagers[0].geometry.pupil
        self.aberration = self.imagers[0].cast(
            true_aberration(experiment, pupil, build_basis(experiment, pupil))
        )
        self.timeline = build_timeline(experiment, span)
        self.stars = np.array(experiment.star_fluxes, float)
        self.positions, self.fluxes = true_sources(experiment)
        self.chunk_size = chunk_size(
            len(pupil), (1 + len(self.positions)) * math.prod(experiment.camera.shape)
        )

    def light(self, chunk: Chunk, imager: Imager, star: float, fluxes: Array) -> Array:
        """(frame, pixel) photons from a star and sources of the given fluxes, without background."""
        static, angles = self.timeline.static(self.aberration, chunk), self.timeline.angles(chunk)
        if self.experiment.physics == "exact":
            field = imager.enter(chunk.phase, static)
            return chunk.expose(
                imager.light(field, np.vstack([ON_AXIS, self.positions]), np.r_[star, fluxes], angles)
            )
        field = imager.enter(chunk.phase)
        light = float(star) * intensity(imager.paper_star(field, static))
        if len(fluxes):
            light += imager.unblocked.light(field, self.positions, fluxes, angles)
        return chunk.expose(light)

    def __call__(self, chunk: Chunk) -> Array:
        """(frame, [channel,] y, x) expected photons, for the true phase in `chunk`."""
        channels = zip(self.imagers, self.stars, self.fluxes, strict=True)
        light = np.stack([self.light(chunk, *channel) for channel in channels], axis=1)
        return light.reshape(-1, *self.experiment.frame_shape) + self.experiment.camera.background


def expected_blocks(
    experiment: Experiment, recording: Recording, rows: range | None = None
) -> Iterator[Array]:
    """The expected frames in order, `noise.BLOCK` at a time."""
    simulator = Simulator(experiment, recording.span)
    rows = range(len(recording)) if rows is None else rows
    size = simulator.chunk_size
    for start in range(0, len(rows), BLOCK):
        yield np.concatenate(
            [simulator(chunk) for chunk in recording.chunks(size, rows[start : start + BLOCK])]
        )
