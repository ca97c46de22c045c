"""Estimation as frames arrive."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from millispeckle.api.backlog import Backlog
from millispeckle.api.inputs import instrument_to_fit
from millispeckle.api.migration import migrated, saved_keys
from millispeckle.api.pairing import for_plain_arrays, record
from millispeckle.config.experiment import Experiment
from millispeckle.errors import InputError
from millispeckle.files.netcdf import open_result, provenance, write_dataset
from millispeckle.fit.design import Design
from millispeckle.fit.fitted import Fitted
from millispeckle.fit.problem import Problem
from millispeckle.fit.result import describe, variable
from millispeckle.fit.warnings_ahead import warn_ahead
from millispeckle.fit.window import Past, Window
from millispeckle.model.effects.seeing import Seeing
from millispeckle.model.effects.sensor_halo import SensorHalo
from millispeckle.optics.halo import DETAIL
from millispeckle.recording import Recording, exposure_index
from millispeckle.solver.sums import Sums

_KEPT = 1024
"""Frames that stay in memory after the older half is let go."""
_LONG = 10_000  # frames, for which the way to the Fisher matrix is chosen


class Sequential:
    """A fit that takes frames in blocks, in constant memory, and can be read or saved at any time.

    `total_frames` is needed only where the model depends on the sequence's length: a drift, or a rotation
    given by `span_deg`.
    """

    def __init__(
        self, experiment: Experiment, estimator: str | None = None, total_frames: int | None = None
    ) -> None:
        experiment = instrument_to_fit(experiment).experiment
        self._set_up(experiment, estimator, total_frames)
        warn_ahead(experiment, (0, (total_frames or 1) - 1))

    def _set_up(self, experiment: Experiment, estimator: str | None, total_frames: int | None) -> None:
        experiment = for_plain_arrays(experiment)
        self._design = Design(experiment, estimator or experiment.estimators[0])
        if experiment.weights == "truth":
            raise InputError("weights: a sequential fit has no true intensity; write weights: model")
        if experiment.fit.hold_out:
            raise InputError("fit.hold_out: a sequential fit keeps no frames to predict; remove the key")
        timed = self._design.aberration.knots > 1 or (
            experiment.rotation and experiment.rotation.span_deg is not None
        )
        if timed and not total_frames:
            raise InputError("total_frames: a drift or a rotation spans the whole sequence; pass its length")
        self._total, self._window, self._blank = total_frames or 0, Window(), 0
        self._frames = Backlog(np.zeros((0, *experiment.frame_shape), np.float32))
        self._phase = Backlog(np.zeros((0, *self._design.instrument.pupil.shape), np.float32))

    @property
    def frames_seen(self) -> int:
        """Camera frames so far."""
        return self._blank + int(self._window.past.frames) + len(self._frames)

    @property
    def has_frames(self) -> bool:
        """Whether any so far holds a value, as `estimate` needs."""
        return bool(len(self._frames))

    def update(self, frames: Any, phase: Any) -> None:
        """Take the next frames (time, [channel,] y, x) and the phase that the sensor reported during them."""
        experiment = self._design.experiment
        if "observed" in getattr(frames, "attrs", {}):
            raise InputError(
                "frames: a sequential fit cannot match frames to wavefronts; pass matched plain arrays"
            )
        recording, _ = record(frames, phase, self._design.instrument)
        depth = experiment.camera.exposure_frames
        if recording.phase.shape[0] % depth:
            raise InputError(
                f"phase: a block must hold whole exposures; pass a multiple of {depth} sensor frames"
            )
        if 0 < self._total < self.frames_seen + len(recording):
            raise InputError(
                f"frames: this block passes total_frames ({self._total}); start with a larger total"
            )
        assert recording.frames is not None
        for start in range(0, len(recording), _KEPT):  # a bad frame must be found before anything changes
            recording.phase[start * depth : (start + _KEPT) * depth]
        start = 0
        while start < len(recording):
            stop = start + self._capacity() - len(self._frames)
            self._frames.append(recording.frames[start:stop], self._capacity())
            self._phase.append(recording.phase[start * depth : stop * depth], depth * self._capacity())
            # There is nothing to start from in frames without a value.
            if not (self._window.past.frames or np.isfinite(self._frames.frames[0]).any()):
                held = np.isfinite(self._frames.frames).reshape(len(self._frames), -1).any(axis=1)
                self._blank += (blank := int(np.r_[held, True].argmax()))
                self._drop(blank)
            if len(self._frames) == self._capacity():
                self._window.let_go(self._problem(), _KEPT)
                self._drop(_KEPT)
            start = stop

    def estimate(self) -> xr.Dataset:
        """The fit to all frames so far, as `millispeckle.estimate` gives it."""
        if not self.has_frames:
            raise InputError("frames: there are none yet that hold a value; call update first")
        problem = self._problem()
        return describe(Fitted(problem, self._window.solve(problem))).assign_attrs(
            provenance(problem.experiment, None)
        )

    def save(self, path: str | Path) -> None:
        """Write the whole state to a NetCDF file."""
        state = self._window.past.to_dataset("past_").merge(self._window.sums.to_dataset("sums_"))
        frames, phase = self._frames.frames, self._phase.frames
        camera = ("time", *("channel", "camera_y", "camera_x")[1 - frames.ndim :])
        state["frames"] = variable(camera, frames, "the latest frames", "photons")
        state["phase"] = variable(("sensor_time", "y", "x"), phase.real, "their phase", "rad")
        if np.iscomplexobj(phase):
            state["phase_imag"] = variable(state["phase"].dims, phase.imag, "its imaginary part", "rad")
        state["directions"] = variable(
            ("mode", "direction"),
            self._design.aberration.frame.to_modes,
            "coefficients of each fitted direction",
        )
        more = {"estimator": self._design.estimator, "total_frames": self._total, "blank_frames": self._blank}
        if (usual := self._design.effect(Seeing).usual) is not None:
            state["usual_variance"] = variable((), usual, "the record's usual variance", "rad^2")
        if self._design.effect(SensorHalo).fitted:
            state["halo_detail"] = variable(
                ("detail",), list(DETAIL), "ring spacing and angular orders", "mixed"
            )
        write_dataset(state, Path(path), provenance(self._design.experiment, None, **more))

    @classmethod
    def load(cls, path: str | Path) -> "Sequential":
        """Resume from a file that `save` wrote. Files that its experiment names must still be in place."""
        with open_result(Path(path)) as state:
            if "past_theta" not in state:
                raise InputError(
                    f"{path}: it holds no sequential fit; give a file that Sequential.save wrote"
                )
            experiment = Experiment.from_dict(saved_keys(state), where=str(path))
            resumed = cls.__new__(cls)  # what a new fit would be refused for must not lose this one
            resumed._set_up(experiment, state.attrs["estimator"], int(state.attrs["total_frames"]))
            resumed._design.aberration.adopt(state["directions"].values)
            if "usual_variance" in state:
                resumed._design.effect(Seeing).usual = float(state["usual_variance"])
            state, resumed._blank = migrated(state, resumed._design), int(state.attrs.get("blank_frames", 0))
            resumed._window = Window(Past.from_dataset(state, "past_"), Sums.from_dataset(state, "sums_"))
            phase = state["phase"] + 1j * state["phase_imag"] if "phase_imag" in state else state["phase"]
            resumed._frames, resumed._phase = Backlog(state["frames"].values), Backlog(phase.values)
        return resumed

    def _drop(self, count: int) -> None:
        self._frames.drop(count)
        self._phase.drop(count * self._design.experiment.camera.exposure_frames)

    def _capacity(self) -> int:
        sensor = self._design.experiment.sensor
        return 2 * _KEPT + (int(np.ceil(sensor.delay_frames)) if sensor else 0)

    def _problem(self) -> Problem:
        index = exposure_index(len(self._phase), self._design.experiment.camera.exposure_frames)
        numbers = np.arange(self.frames_seen - len(self._frames), self.frames_seen)
        recording = Recording(self._phase.frames, self._frames.frames, index, numbers=numbers)
        # Sums that were made with the whole Jacobian go on that way.
        frames = 0 if self._window.sums.columns.ndim else _LONG
        return Problem(self._design, recording, (0, (self._total or self.frames_seen) - 1), frames)
