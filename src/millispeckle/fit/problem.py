"""A model set up for one recording."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from millispeckle.arrays import Array, Cube
from millispeckle.errors import InputError
from millispeckle.fit.design import Design, Unasked
from millispeckle.fit.keys import changed
from millispeckle.fit.passes import Passes
from millispeckle.fit.sampling import is_sampled
from millispeckle.fit.undoing import calibrated
from millispeckle.instrument.camera import precision
from millispeckle.instrument.sky import build_timeline
from millispeckle.model.effects.base import GEOMETRY_TRUST, Keys
from millispeckle.model.effects.seeing import Seeing
from millispeckle.model.exact import ExactModel
from millispeckle.model.paper import LinearModel, PaperOptics, QuadraticModel
from millispeckle.model.scene import Scene, point_imager
from millispeckle.optics.bases.frame import project
from millispeckle.optics.imaging import chunk_size
from millispeckle.progress import counted
from millispeckle.recording import Chunk, Recording
from millispeckle.solver.curvature import Times
from millispeckle.solver.frames import Memory
from millispeckle.solver.outliers import Outliers, sharpness
from millispeckle.solver.pixel_terms import PixelTerms
from millispeckle.solver.probes import mended
from millispeckle.solver.steps import Request
from millispeckle.solver.sums import Sums
from millispeckle.solver.terms import Model
from millispeckle.solver.unknowns import Unknowns
from millispeckle.solver.weights import Weighting
from millispeckle.threads import thread_count

_FLOOR = 2e-4  # × √star_flux: one photon in the darkest pixel then moves a flux by a small part of its σ
_TRUTH_FLOOR = 1e-3  # of that: true weights need only be kept finite
_SAMPLE_FRAMES = 128
_FISHER_FRAMES = 256
_TRUST_FRAMES = 1000
_TIMES_SHARE, _TIMES_FRAMES = 32, (128, 2000)


class Problem(Passes):
    """`span` is the first and last frame number of the whole sequence, where the recording is only a part.

    `frames` is then how many the whole fit has, and `positions` how many a search tries. They decide how it
    gets its Fisher matrices.
    """

    unasked = Unasked()

    def __init__(
        self,
        design: Design,
        recording: Recording,
        span: tuple[int, int] | None = None,
        frames: int | None = None,
        positions: int = 0,
    ) -> None:
        self.design, self.experiment = design, (experiment := design.experiment)
        if recording.frames is not None and tuple(recording.frames.shape[1:]) != experiment.frame_shape:
            raise InputError(
                f"frames: each has shape {tuple(recording.frames.shape[1:])}, but the camera gives "
                f"{experiment.frame_shape}; set camera.pixels and channels to match"
            )
        self.span = span or recording.span
        self._take(recording)
        self.real = precision(experiment, self.span[1] - self.span[0] + 1)
        self.timeline = build_timeline(experiment, self.span, drifting=design.aberration.knots > 1)
        self.stars = np.array(experiment.star_fluxes, float)
        self.shape = (len(self.stars), int(np.prod(experiment.camera.shape)))
        unknowns = design.unknowns()
        self.sampled = False
        self.chunk_size = self._chunk_size(len(unknowns))
        for effect in design.effects:
            effect.survey(self._blank(), self._sample)
        self.model = self.build_model(design.estimator, unknowns)
        self._frames = len(self.recording) if frames is None else frames
        self.sampled = is_sampled(experiment.fit, self.model, self._frames, positions * self.shape[1])
        """Whether Fisher matrices come from probes."""
        self.chunk_size = self._chunk_size(len(unknowns))
        # The longer the sequence, the less a σ of anything moves the weights.
        unknowns.trust[:] = np.maximum(unknowns.trust, (len(self.recording) / _TRUST_FRAMES) ** 0.5)
        by_truth, camera = experiment.weights == "truth", experiment.camera
        floor = experiment.fit.weight_floor or _FLOOR * self.stars.mean() ** 0.5 * (
            _TRUTH_FLOOR if by_truth else 1
        )
        flat = None if recording.flat is None else np.nan_to_num(recording.flat, nan=1).reshape(self.shape)
        self.weighting = Weighting(
            camera.read_noise**2, float(floor), by_truth, camera.excess_noise**2, flat=flat
        )
        self.outliers: Outliers | None = None
        """The rules before any frame has been seen."""
        if experiment.fit.outliers and self.model.real_optics:
            samplings = experiment.sampling * np.array(experiment.wavelengths) / experiment.wavelength_nm
            self.outliers = Outliers(camera.shape, np.array(list(map(sharpness, samplings))))

    def _chunk_size(self, unknowns: int, stretch: int = 1) -> int:
        images = len(self.design.sources) + 1 + self.design.cells if self.sampled else unknowns
        return chunk_size(self.experiment.pupil.pixels, images * self.shape[1], stretch)

    def _take(self, recording: Recording) -> None:
        self.given, self._memory = recording, Memory()
        """The recording before the sensor's gain and delay are undone, and any frame is held out."""
        if sensor := self.experiment.corrected_sensor(self.design.estimator):
            recording = calibrated(recording, sensor)
        self.held_out: Recording | None = None
        if every := self.experiment.fit.hold_out:
            held = np.arange(len(recording)) % every == every // 2
            if not held.any():
                raise InputError(f"fit.hold_out: one in {every} is none of {len(recording)} frames; lower it")
            recording, self.held_out = (recording.only(np.flatnonzero(rows)) for rows in (~held, held))
        self.recording = recording

    def with_frames(self, frames: Cube) -> "Problem":
        """For other frames behind the same record. It shares the set-up, and any fields that are kept."""
        other = copy(self)
        other._take(replace(self.given, frames=frames))
        return other

    def on(self, recording: Recording) -> "Problem":
        """For a variation of `self.recording`."""
        other = copy(self)
        other.recording, other._memory = recording, Memory()
        return other

    def varied(self, keys: Keys, recording: Recording | None = None) -> "Problem":
        """With some keys changed, on the same parts; and on a part of `given`, or by default on all of it."""
        experiment = changed(self.experiment.replace(estimators=["exact"], weights="model"), keys)
        design = Design(self.design.instrument.varied(experiment), self.design.estimator)
        if design.aberration.basis is self.design.aberration.basis:
            design.aberration.frame = self.design.aberration.frame
        design.effect(Seeing).usual = self.design.effect(Seeing).usual
        return Problem(design, self.given if recording is None else recording, self.span, self._frames)

    @property
    def allows(self) -> bool:
        """Whether the fit allows for what its model lacks: not where that is wrong on purpose."""
        experiment, estimator = self.experiment, self.design.estimator
        paper = experiment.weights == "truth" or (experiment.physics == "paper" and not experiment.observed)
        ignored = experiment.sensor and not experiment.corrected_sensor(estimator)
        return estimator == "exact" and experiment.fit.unexplained and not (paper or ignored)

    @property
    def has_likelihood(self) -> bool:
        """Whether the score is the slope of `Sums.objective`."""
        return not (self.model.correlated or self.experiment.camera.ceiling)

    def widened(self, unasked: Unasked, pixels: PixelTerms | None = None) -> "Problem":
        """With further unknowns, and with terms for each pixel. Its Fisher matrices come from probes."""
        other = copy(self)
        other.design, other.pixels, other.sampled = self.design.extended(unasked), pixels, True
        other.unasked = unasked
        if walk := unasked.walk:
            other.timeline = replace(self.timeline, knots=walk.knots, degree=1)
        unknowns, before = other.design.unknowns(), self.model.unknowns
        unknowns.trust[: len(before)] = np.maximum(before.trust, GEOMETRY_TRUST)
        for places, *prior in before.priors[len(self.design.unknowns().priors) :]:
            unknowns.constrain(places, *prior)
        unknowns.lagging = True
        if pixels:
            pixels.constrain(unknowns)
        other.model = other.build_model(self.design.estimator, unknowns)
        other.chunk_size = other._chunk_size(len(unknowns))
        return other

    def whole(self, request: Request, rows: range | None = None) -> Sums:
        """One of a fit's passes, over the given rows, by default all."""
        return self.sums(request, self.stream(rows, "fitting"))

    def rough_fisher(
        self, request: Request, strengths: dict[str, float], frames: int = _FISHER_FRAMES
    ) -> Array:
        """To start steps with: that of so many frames, scaled to all. `strengths` are the likely priors'."""
        rows = self.spread(frames)
        sums = mended(self.sums(request, list(self.chunks(rows))), self.model.unknowns.precision(strengths))
        return sums.fisher * (len(self.recording) / len(rows))

    def sampled_times(self, rules: Outliers | None) -> Times:
        """The Fisher matrix of all frames as a map, from a sample of them."""
        total = len(self.recording)
        rows = self.spread(int(np.clip(total // _TIMES_SHARE, *_TIMES_FRAMES)))
        return self.times(lambda: self.chunks(rows), total / len(rows), self.screened(rules))

    def carried(self, other: "Problem", theta: Array) -> Array:
        """The values of a variation, in this problem's unknowns."""
        old, new = other.model.unknowns, self.model.unknowns
        out, before, after = new.taken_from(old, theta), other.design.aberration, self.design.aberration
        for part in filter(old.__contains__, after.parts if after.frame is not before.frame else ()):
            maps = np.tensordot(theta[old[part]] @ before.frame.to_modes.T, before.frame.modes, 1)
            out[new[part]] = project(after.frame, maps, self.design.instrument.pupil)
        for effect in self.design.fitted:
            effect.inherit(out, new, old.values(theta))
        return out

    def build_model(
        self, estimator: str, unknowns: Unknowns, coarse: bool = False, design: Design | None = None
    ) -> Model:
        """An estimator's model, on this problem's optics. That of `naive` lacks only the sensor's halo."""
        if estimator not in ("exact", "naive"):
            kind = QuadraticModel if estimator == "quadratic" else LinearModel
            return kind(unknowns, self._paper_optics, self.stars[0], self.experiment.camera.background)
        return ExactModel(
            unknowns,
            (design or self.design).effects,
            partial(self._blank, coarse),
            self._sample if estimator == "exact" else None,
        )

    def _blank(self, coarse: bool = False) -> Scene:
        return Scene(self.design.instrument, self.timeline, self.real, coarse)

    def _sample(self) -> Iterator[Chunk]:
        return self.chunks(self.spread(_SAMPLE_FRAMES))

    @cached_property
    def _paper_optics(self) -> PaperOptics:
        design, frames = self.design, self.recording.phase.shape[0]
        imager = point_imager(design.instrument, self.real)
        return PaperOptics(imager, self.timeline, design.aberration.frame.maps(), design.sources, frames)

    def spread(self, count: int) -> Array:
        """About `count` rows from across the whole recording."""
        return self.recording.spread(count)

    def chunks(self, rows: range | Array | None = None, whole_jacobian: bool = False) -> Iterator[Chunk]:
        """The given rows (by default all), in chunks; short enough, if need be, to hold all derivatives."""
        if isinstance(rows, range):
            rows = range(len(self.recording))[rows.start : rows.stop]
        values = len(self.model.unknowns) * self.shape[1] if whole_jacobian else 1
        return self.recording.chunks(min(self.chunk_size, chunk_size(1, values)), rows)

    def stream(self, rows: range | None, task: str) -> Iterator[Chunk]:
        """For a long pass, which reports its progress.

        Threads take turns in the interpreter, whose work on a chunk does not grow with it. So their chunks
        are longer: less so where a band fills the cache, and not where all wait for one frame's own unknowns.
        """
        rows = range(len(self.recording))[slice(None) if rows is None else slice(rows.start, rows.stop)]
        experiment, size = self.experiment, self.chunk_size
        if thread_count() > 1 and not experiment.fit.per_frame:
            size = self._chunk_size(len(self.model.unknowns), 2 if experiment.bandwidth else 4)
        return counted(self.recording.chunks(size, rows), len(rows), task)
