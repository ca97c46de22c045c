"""A model set up for one recording, and the passes over its frames."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.fit.design import Design
from millispeckle.fit.sensor import calibrated, sensor_errors
from millispeckle.instrument.imagers import build_imagers, precision
from millispeckle.instrument.sky import build_timeline
from millispeckle.model.correction import Correction
from millispeckle.model.exact import ExactModel
from millispeckle.model.paper import LinearModel, PaperOptics, QuadraticModel
from millispeckle.optics.imaging import chunk_size, intensity
from millispeckle.recording import Chunk, Recording
from millispeckle.solver.steps import Request
from millispeckle.solver.sums import Accumulator, Sums, accumulate, group_size
from millispeckle.solver.terms import Model
from millispeckle.solver.unknowns import Unknowns
from millispeckle.solver.weights import Weighting

_FLOOR = 2e-4  # × √star_flux: one photon in the darkest pixel then moves a flux by a small part of its σ
_TRUTH_FLOOR = 1e-3  # of that: true weights need only be kept finite
_CORRECTION_FRAMES = 128


class Problem:
    """`span` is the first and last frame number of the whole sequence, where the recording is only a part."""

    def __init__(self, design: Design, recording: Recording, span: tuple[int, int] | None = None) -> None:
        self.design, self.experiment = design, (experiment := design.experiment)
        self.span = span or recording.span
        self.recording = (
            calibrated(recording, experiment.sensor) if design.corrected and experiment.sensor else recording
        )
        self.imagers = build_imagers(experiment, precision(experiment, self.span[1] - self.span[0] + 1))
        self.timeline = build_timeline(experiment, self.span, drifting=design.knots > 1)
        self.stars = np.array(experiment.star_fluxes, float)
        self.shape = (len(self.stars), int(np.prod(experiment.camera.shape)))
        unknowns = design.unknowns()
        self.chunk_size = chunk_size(experiment.pupil.pixels, len(unknowns) * self.shape[1])
        by_truth = experiment.weights == "truth"
        floor = experiment.fit.weight_floor or _FLOOR * self.stars.mean() ** 0.5 * (
            _TRUTH_FLOOR if by_truth else 1
        )
        self.weighting = Weighting(experiment.camera.read_noise**2, float(floor), by_truth)
        if recording.frames is not None and tuple(recording.frames.shape[1:]) != experiment.frame_shape:
            raise InputError(
                f"frames: each has shape {tuple(recording.frames.shape[1:])}, but the camera gives "
                f"{experiment.frame_shape}; set camera.pixels and channels to match"
            )
        self.model = self.build_model(design.estimator, unknowns)

    def build_model(self, estimator: str, unknowns: Unknowns) -> Model:
        """The model of an estimator, on this problem's optics."""
        design, background = self.design, self.experiment.camera.background
        if estimator not in ("exact", "naive"):
            kind = QuadraticModel if estimator == "quadratic" else LinearModel
            return kind(unknowns, self._paper_optics, self.stars[0], background)
        correction = None
        if estimator == "exact" and design.corrected:
            errors = sensor_errors(self.experiment, design.pupil)
            if errors.variance:
                correction = Correction(
                    errors, unknowns, self.imagers, self.chunks(self.spread(_CORRECTION_FRAMES))
                )
        positions = np.vstack([design.sources, design.sky.positions]) if design.sky else design.sources
        return ExactModel(
            unknowns,
            self.imagers,
            self.timeline,
            design.frame.maps,
            positions,
            self.stars,
            background,
            correction,
        )

    @cached_property
    def _paper_optics(self) -> PaperOptics:
        design = self.design
        return PaperOptics(
            self.imagers[0], self.timeline, design.frame.maps, design.sources, self.recording.phase.shape[0]
        )

    @cached_property
    def shares_on_camera(self) -> Array:
        """For each mode, the share of the light it scatters that reaches the camera in the widest channel."""
        imager, design = max(self.imagers, key=lambda imager: imager.scale).unblocked, self.design
        maps, size = design.basis.maps, self.chunk_size
        parts = (imager.geometry.cast(design.pupil * maps[k : k + size]) for k in range(0, len(maps), size))
        light = [intensity(imager.towards()(part)).sum(axis=(1, 2)) for part in parts]
        return np.concatenate([[], *light]) / design.frame.rms**2

    def spread(self, count: int) -> Array:
        """About `count` rows from across the whole recording."""
        return np.unique(np.linspace(0, len(self.recording) - 1, count).round().astype(int))

    def chunks(self, rows: range | Array | None = None) -> Iterator[Chunk]:
        """The given rows (by default all), in chunks."""
        if isinstance(rows, range):
            rows = range(len(self.recording))[rows.start : rows.stop]
        return self.recording.chunks(self.chunk_size, rows)

    def accumulator(self, full: bool, frames: int | None = None, double: bool = False) -> Accumulator:
        """Empty sums, for a sequence of that many frames in all."""
        return Accumulator(self.model, self.shape, full, group_size(frames or len(self.recording)), double)

    def sums(
        self,
        request: Request,
        chunks: Iterable[Chunk],
        model: Model | None = None,
        weighting: Weighting | None = None,
    ) -> Sums:
        """One pass, by default with this problem's own model and weights."""
        model = model or self.model
        into = Accumulator(model, self.shape, bool(request.full), group_size(len(self.recording)))
        # A trial step may overflow; the solver then shortens it.
        with np.errstate(over="ignore", invalid="ignore"):
            return accumulate(into, model, request.theta, weighting or self.weighting, chunks)
