"""How much memory and time a job needs, and so how much work to give each one.

The rates are round figures for one core, and err on the high side.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from millispeckle.config.aberration import Modes
from millispeckle.config.experiment import LINEAR_ESTIMATORS, Experiment

BATCH_BYTES = 1_500_000_000
"""The most that a batch of noisy frames takes on disk, unless one realization alone is larger."""

_BATCH_SECONDS = 100  # by these rates; a usual core takes a third of that
_BASE_MB = 700  # Python, its libraries, a chunk of frames and, on a cluster, Snakemake itself
_BASE_MINUTES = 5
_SLOWER_NODE = 4
_FLOPS = 2e10
_REPORTS_BYTES = 3 * 2**27  # that a learnt sensor keeps, for a fit and the two of a diagnosis
_SECONDS_PER_SAMPLE = 5e-9  # a pupil sample's share of one field, besides the transform


class Cost(NamedTuple):
    """What a job needs beyond starting up."""

    megabytes: float = 0
    seconds: float = 0

    def mem_mb(self, attempt: int) -> int:
        """The memory to ask for. It doubles on each retry."""
        return math.ceil(_BASE_MB + self.megabytes) * 2 ** (attempt - 1)

    def runtime(self, attempt: int) -> int:
        """The minutes to ask for. They double on each retry."""
        return math.ceil(_BASE_MINUTES + _SLOWER_NODE * self.seconds / 60) * 2 ** (attempt - 1)


@dataclass(frozen=True)
class Size:
    """The dimensions of an experiment that set its costs."""

    experiment: Experiment
    sensor_frames: int
    modes: int

    @classmethod
    def of(cls, experiment: Experiment, sensor_frames: int) -> "Size":
        """Measure an experiment without building it."""
        aberration = experiment.aberration
        behind = aberration.downstream.modes if aberration.downstream else ()
        modes = sum(_count(group, experiment) for group in (*aberration.modes, *behind))
        return cls(experiment, sensor_frames, modes * (2 if experiment.aberration.complex else 1))

    @property
    def frames(self) -> int:
        """Camera frames, at most."""
        return max(1, self.sensor_frames // self.experiment.camera.exposure_frames)

    @property
    def _channels(self) -> int:
        return len(self.experiment.channels or (None,))

    @property
    def _pixels(self) -> int:
        return math.prod(self.experiment.camera.shape) * self._channels

    def _cells(self, step: float, outer: float | None) -> int:
        outer = outer or max(self.experiment.camera.shape) / 2 / self.experiment.sampling
        return math.ceil(2 * outer / step + 1) ** 2

    @property
    def _sources(self) -> int:
        sky = self.experiment.extended
        points = max(len(self.experiment.sources), len(self.experiment.fitted_positions))
        return points + (self._cells(sky.step, sky.outer) if sky else 0)

    def _unknowns(self, estimator: str) -> int:
        drift = self.experiment.aberration.drift
        real = self.modes * (self.modes + 1) // 2
        products = {"linear": self.modes**2, "reduced": real, "quadratic": real}.get(estimator, 0)
        sensor = (40 + self._pixels // self.experiment.sampling**2) * self.experiment.learns_sensor()
        return (
            2
            + int(sensor)
            + self._sources * self._channels
            + self.modes * (drift.knots if drift else 1)
            + products
        )

    def _field_seconds(self) -> float:
        """To propagate one field for every frame."""
        samples = self.experiment.pupil.pixels**2 * self._channels
        each = _SECONDS_PER_SAMPLE + 4 * max(self.experiment.camera.shape) / _FLOPS
        coronagraph = {"lyot": 3, "vortex": 12}.get(self.experiment.coronagraph.choice[0], 1)
        pixels = 2 if self.experiment.camera.pixel_fill else 1
        return self.sensor_frames * samples * each * coronagraph * pixels * self._wavelengths / 3

    @property
    def _wavelengths(self) -> int:
        band, camera = self.experiment.bandwidth, self.experiment.camera
        width = band if isinstance(band, int | float) else 0.3
        return math.ceil(2 + width * max(camera.shape) / self.experiment.sampling) if band else 1

    def _megabytes(self, fields: int, unknowns: int = 0) -> float:
        """Eight frames of each field are in memory at once, beside the basis and a few square matrices."""
        fields_bytes = fields * (self.experiment.pupil.pixels**2 + self._pixels) * 8 * (8 + 3)
        fields_bytes += _REPORTS_BYTES * self.experiment.learns_sensor()
        return (fields_bytes + unknowns * (64 * unknowns + 96 * self._pixels) + 32 * self.sensor_frames) / 1e6

    def reading(self, share: float = 1, checksums: bool = True) -> Cost:
        """To read, resample and write `share` of a sequence, and to take the `checksums` of all of it."""
        samples = self.experiment.pupil.pixels**2 + self._pixels
        each = share * (1e-3 + 2e-7 * samples) + checksums * 1e-8 * samples
        return Cost(self._megabytes(16), self.sensor_frames * each)

    def simulating(self, realizations: int = 1) -> Cost:
        """To propagate a sequence and draw its noise."""
        repeats = 4 * realizations if self.experiment.sensor else 1
        seconds = repeats * (3 + self._sources) * self._field_seconds()
        noise = realizations * self.frames * self._pixels * 5e-8
        return Cost(self._megabytes(self.modes + self._sources), seconds + noise)

    def _sampled(self, estimator: str) -> bool:
        """Whether the Fisher matrix surely comes from probes."""
        many = self.frames * self.modes > 4 * (5000 + 8 * self.modes + self.frames * (6 + 2 * self._sources))
        fisher = self.experiment.fit.fisher
        return estimator in ("exact", "naive") and (
            fisher == "sampled" or (fisher == "auto" and many and self.frames > 300)
        )

    def fitting(self, estimator: str, realizations: int = 1, shared: bool = False, share: float = 1) -> Cost:
        """To fit `share` of the frames. With `shared` weights, all realizations take one pass together."""
        unknowns, fields = self._unknowns(estimator), 2 + self.modes + self._sources
        values = self.frames * self._pixels
        one_pass = fields * self._field_seconds() + values * unknowns * (unknowns / _FLOPS + 2e-9)
        sampled = self._sampled(estimator)
        if sampled:
            probes = 2 * (2500 + 4 * unknowns) / self.sensor_frames
            fields = 4 + 3 * self._sources
            one_pass = (2 * fields + probes) * self._field_seconds() + values * 1e-7
        if shared and not sampled:
            seconds = one_pass + realizations * values * (2 * unknowns / _FLOPS + 1e-8)
        else:
            learning = (
                self.experiment.fit.calibrate
                or self.experiment.fit.per_frame
                or self.experiment.learns_sensor()
            )
            cold = self.experiment.observed or estimator not in LINEAR_ESTIMATORS
            passes = 4 if self.experiment.sensor else 2 if cold else 1.5
            passes += 4 + 1000 / self.frames if learning else 0
            seconds = realizations * (one_pass * passes + 0.05)
        kept = realizations * unknowns**2 * 16 / 1e6 if shared or self.experiment.sensor else 0
        if sampled or estimator == "exact":  # the probes that are kept for maps
            kept += 12 * (200 + 2300 * sampled + 4 * unknowns) * self._pixels / 1e6
        if sampled:  # the basis, in both precisions and for both frames, and the matrices
            kept += (40 * self.modes * self.experiment.pupil.pixels**2 + 160 * unknowns**2) / 1e6
        return Cost(
            self._megabytes(fields, 0 if sampled else unknowns) + kept,
            share * seconds + 20 * unknowns**3 / _FLOPS,
        )

    def scanning(self, realizations: int = 1) -> Cost:
        """To search, in about three rounds of a fit and a map."""
        scan, fit = self.experiment.scan, self.fitting("exact", realizations)
        positions = self._cells(scan.step, scan.outer) if scan else 0
        turning = self.experiment.rotation or self.experiment.coronagraph.matrix
        each = self._field_seconds() * (1 if turning else 0.2)
        return Cost(
            fit.megabytes + 100 + 0.03 * self._pixels, 3 * (fit.seconds + realizations * positions * each)
        )

    def without_record(self, maps: int) -> Cost:
        """To bin frames that have no sensor's record, and make that many maps of them."""
        values = self._pixels * min(self.frames, 256)
        each = values * (1e-5 + 1e-7 * max(self.experiment.camera.shape))
        return Cost(100 + 120 * values / 1e6, 1e-7 * self.frames * self._pixels + maps * each)

    def summarising(self) -> Cost:
        """To hold every estimate, and a few covariances for each estimator."""
        unknowns = max(map(self._unknowns, self.experiment.estimators))
        count = self.experiment.realizations
        values = len(self.experiment.estimators) * unknowns * (4 * count + 3 * unknowns)
        return Cost(32 * values / 1e6, 0.02 * count + 20 * unknowns**3 / _FLOPS)

    def batch_size(self, seconds_each: float) -> int:
        """Realizations in a job: enough to pay for starting it, few enough to spread and to fit on disk."""
        by_disk = BATCH_BYTES // (4 * self.frames * self._pixels)
        return max(1, min(by_disk, int(_BATCH_SECONDS / seconds_each), 500))


def _count(group: Modes, experiment: Experiment) -> int:
    kind, settings = group.choice
    if kind == "zernike":
        return settings.last - settings.first + 1
    if kind == "auto":
        return math.ceil(math.prod(side / experiment.sampling + 4 for side in experiment.camera.shape))
    if kind == "fourier":
        return math.ceil(math.pi * settings.max_cycles**2)
    if kind in ("bspline", "pixel"):
        return (settings.count or experiment.pupil.pixels) ** 2
    if kind == "file":
        from millispeckle.config.files import open_file

        return math.prod(open_file(settings, "aberration.modes").shape[:-2])
    return 1
