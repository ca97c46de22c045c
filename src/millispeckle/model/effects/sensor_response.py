"""The best guess of the true phase, as a filter of the sensor's record in space and time.

It stands for E[phase | record], so it undoes noise, optical gain and delay together, and what it misses is
uncorrelated with all that the model and its weights are made of.
"""

from collections.abc import Iterator

import numpy as np

from millispeckle.arrays import Array
from millispeckle.instrument.camera import camera_reach
from millispeckle.model.derivatives import Derivative, ResponseWeights
from millispeckle.model.effects.base import GEOMETRY_TRUST, Effect, Values
from millispeckle.model.estimates import Estimates, Result
from millispeckle.model.light import Light
from millispeckle.model.scene import Reports, Scene
from millispeckle.optics.smoothing import Bands
from millispeckle.recording import Chunk, Recording
from millispeckle.solver.unknowns import Unknowns

TAPS = np.arange(-3, 4)
"""Sensor frames after the one whose phase is wanted."""

_BANDS, _SLOPES = ("low", "mid", "high"), ("x", "y")  # the wind makes a past report a shifted one
IS_BAND = np.isin(_BANDS + _SLOPES, _BANDS)
_EDGES = (0.3, 0.8)  # of the camera's reach
_TAP_PRIOR, _BAND_PRIOR = 0.5, 0.15
_STRIDE = 0.3
_CURVE = 21
_CACHE_BYTES = 2**27


class SensorResponse(Effect):
    def setup(self) -> None:
        self.fitted = self.experiment.learns_sensor(self.estimator)
        if self.fitted:
            self.reach = max(camera_reach(self.experiment))
            self._cache: tuple[Recording | None, dict[bytes, Reports]] = None, {}
            self.bands = Bands(self.instrument.pupil != 0, [edge * self.reach for edge in _EDGES])

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        names = [[f"response_{band}_{tap:+d}" for tap in TAPS] for band in _BANDS + _SLOPES]
        unknowns.add(
            "response", names, np.outer(IS_BAND, TAPS == 0), 10, trust=GEOMETRY_TRUST, stride=_STRIDE
        )
        across = _TAP_PRIOR**2 * np.outer(IS_BAND, IS_BAND) + _BAND_PRIOR**2 * np.eye(len(IS_BAND))
        unknowns.constrain(unknowns["response"].ravel(), np.kron(np.linalg.inv(across), np.eye(len(TAPS))))

    def inherit(self, theta: Array, unknowns: Unknowns, old: Values) -> None:
        if "sensor_gain" in old and "lag" in old and self.experiment.sensor:
            observed = self.experiment.observed
            lag = np.clip(old["lag"] - (observed.lag_frames if observed else 0), TAPS[0], TAPS[-1])
            taps = np.maximum(1 - np.abs(TAPS - lag), 0) * self.experiment.sensor.gain / old["sensor_gain"]
            theta[unknowns["response"]] = np.outer(IS_BAND, taps)

    def truth(self, by_mode: bool) -> Values:
        return {"response": np.array(np.nan)} if by_mode and self.estimator else {}

    def stage(self, scene: Scene, values: Values) -> None:
        if self.fitted:
            scene.sensor.weights, scene.sensor.reports = values["response"], self._reports

    def _reports(self, chunk: Chunk, scene: Scene) -> Reports:
        """The bands of the reports about a chunk's frames, where each frame's lie, and their variance.

        Frames that lie apart share no reports, which makes them dear; and such samples come again and again.
        """
        source, cache = self._cache
        if source is not chunk.source:
            self._cache = source, cache = chunk.source, {}
        if (found := cache.get(key := chunk.rows.tobytes())) is None:
            phase, around = chunk.neighbours(TAPS)
            bands = self.bands(scene.cast(phase))
            found = bands, around, scene.power(phase)[around].mean(axis=0)
            if (
                len(phase) > len(TAPS) * around.shape[1] / 2
                and (len(cache) + 1) * bands.nbytes < _CACHE_BYTES
            ):
                cache[key] = found
        return found

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        yield ResponseWeights(unknowns["response"].ravel())

    def results(self, fit: Estimates) -> dict[str, Result]:
        if not self.fitted:
            return {}
        places, cycles = fit.unknowns["response"][IS_BAND], np.linspace(0, self.reach, _CURVE)
        shares = self.bands.response(cycles)
        blocks = fit.covariance[places[:, None], places[None]]
        sigma = np.sqrt(np.einsum("af,abt,bf->tf", shares, blocks, shares).clip(0))
        dims, meaning = ("tap", "cycles"), "weight of each report in the true phase"
        return {
            "sensor_response": Result(dims, fit.values[places].T @ shares, meaning),
            "sensor_response_sigma": Result(dims, sigma, f"standard error of the {meaning}"),
            "tap": Result(("tap",), TAPS, "how much later the report is", "sensor frames"),
            "cycles": Result(("cycles",), cycles, "spatial frequency", "cycles/pupil"),
            **self._calibration(fit),
            **self._shift(fit),
        }

    def _shift(self, fit: Estimates) -> dict[str, Result]:
        """For a steady report r, the response is h r + s · ∇r, which is h r shifted by −s / h."""
        low, mid, _, *slopes = fit.values[fit.unknowns["response"]].sum(axis=1)
        meaning = "shift of a steady report by the response, besides the sensor's placing"
        return {
            f"response_shift_{axis}": Result((), -2 * self.bands.length * slope / (low + mid), meaning, "D")
            for axis, slope in zip(_SLOPES, slopes, strict=True)
        }

    def _calibration(self, fit: Estimates) -> dict[str, Result]:
        """What stands in for the gain and the lag, where `fit.calibrate` asks for them."""
        experiment, places = self.experiment, fit.unknowns["response"][1]
        assert experiment.sensor is not None
        taps, covariance = fit.values[places], fit.covariance[np.ix_(places, places)]
        total, lag = taps.sum(), experiment.observed.lag_frames if experiment.observed else 0
        centre, gain = taps @ TAPS / total, experiment.sensor.gain / total
        values = {
            "sensor_gain": ("sensor_gain", gain, np.full(len(TAPS), gain / total), "1"),
            "lag": ("lag_frames", lag + centre, (TAPS - centre) / total, "sensor frames"),
        }
        out = {}
        for name, value, slope, units in (values[key] for key in values if experiment.calibrates(key)):
            out[name] = Result((), value, "that of the sensor's response as a whole", units)
            out[f"{name}_sigma"] = Result(
                (), np.sqrt(slope @ covariance @ slope), "its standard error", units
            )
        return out
