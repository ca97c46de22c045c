"""What the rules need to know of one experiment, and what its jobs cost."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from millispeckle.config.experiment import LINEAR_ESTIMATORS, Experiment
from millispeckle.config.unstated import completed
from millispeckle.config.workflow import Config
from millispeckle.pipeline.costs import Cost, Size
from millispeckle.pipeline.digests import digest
from millispeckle.pipeline.slices import slice_for
from millispeckle.pipeline.stages.split_fit import SEARCH

ROUNDS = 4
"""The fewest rounds of block jobs in a split fit. One that needs more than it gets finishes in one job."""
SEARCH_ROUNDS = 10
"""Those of a split search: enough for its first fit and about two candidates."""
_ALLOWANCE_FITS, _ALLOWANCE_MB = 4, 500
_SHORT_FRAMES = 30_000


@dataclass(frozen=True)
class Planned:
    """An experiment, with what the headers of its files add. JSON can hold the fields."""

    keys: dict[str, Any]
    source: dict[str, Any]
    sequence: str
    """The name of its wavefronts under `_work/`. Experiments that read the same frames share it.

    It is empty, as `source` is, for frames that have no sensor's record.
    """
    sensor_frames: int
    modes: int
    blocks: int
    """The blocks of time that each fit is cut into."""
    factored: list[str]
    """Estimators whose realizations share one factor of the normal equations."""

    @classmethod
    def of(cls, config: Config, name: str) -> "Planned":
        """Reads the headers of the input files."""
        from millispeckle.fit.shared import shares_weights
        from millispeckle.wavefronts.ingest import count_frames

        experiment = config.experiments[name]
        if experiment.observed:
            from millispeckle.frames import resolve_camera

            experiment = resolve_camera(completed(experiment)).replace(realizations=1)
        if experiment.alone:
            from millispeckle.frames.detector import frames_in_use

            count = len(frames_in_use(experiment)) * experiment.camera.exposure_frames
            return cls(experiment.model_dump(mode="json", exclude_unset=True), {}, "", count, 0, 1, [])
        source = config.source(name)
        size = Size.of(experiment, count_frames(source, experiment))
        blocks = math.ceil(size.frames / config.execution.block(size.frames))
        # A job must see what an observer has left out. A simulation's defaults are true of its frames.
        keys = experiment.model_dump(mode="json", exclude_unset=bool(experiment.observed))
        read = source.model_dump(mode="json")
        seed = config.seed if draws_screens(read) else None
        sequence = f"{label(str(experiment.wavefronts))}-{digest(read, slice_for('ingest', keys), seed)}"
        factored = [name for name in LINEAR_ESTIMATORS if blocks == 1 and shares_weights(experiment, name)]
        return cls(keys, read, sequence, size.sensor_frames, size.modes, blocks, factored)

    @cached_property
    def experiment(self) -> Experiment:
        """Its keys, typed."""
        return Experiment.from_dict(self.keys)

    @cached_property
    def size(self) -> Size:
        """Its dimensions."""
        return Size(self.experiment, self.sensor_frames, self.modes)

    @property
    def search_is_fit(self) -> bool:
        """Whether the search's last fit, which knows the candidates, stands as the `exact` fit.

        A search ignores `sources`, so it cannot stand for a fit at their positions.
        """
        experiment = self.experiment
        searched = (
            self.sequence and experiment.observed and experiment.scan and experiment.scan.max_candidates
        )
        same_sources = experiment.fit_sources is not None or not experiment.sources
        return bool(searched and same_sources and "exact" in experiment.estimators)

    def rounds(self, estimator: str) -> int:
        """How many rounds of block jobs a split fit or search gets."""
        scan = self.experiment.scan
        fewest = SEARCH_ROUNDS if estimator == SEARCH and scan and scan.max_candidates else ROUNDS
        # The start, from a fixed sample, is more σ off in a longer sequence. A spare round costs little.
        return fewest + max(0, math.ceil(math.log10(self.size.frames / _SHORT_FRAMES)))

    def fitting(self, estimators: tuple[str, ...], count: int, shared: bool = False) -> Cost:
        """To fit `count` realizations by each estimator in turn."""
        costs = [self.size.fitting(name, count, shared or name in self.factored) for name in estimators]
        return Cost(max(cost.megabytes for cost in costs), sum(cost.seconds for cost in costs))

    def cost(self, rule: str, wildcards: Mapping[str, str]) -> Cost:
        """Of one of its jobs. Observed frames seldom match the model, so their fits take more passes."""
        cost = self._matching_cost(rule, wildcards)
        if self.experiment.observed and rule in ("estimate", "finish_fit", "scan"):
            return Cost(cost.megabytes + _ALLOWANCE_MB, cost.seconds * _ALLOWANCE_FITS)
        return cost

    def _matching_cost(self, rule: str, wildcards: Mapping[str, str]) -> Cost:
        size, estimator = self.size, wildcards.get("estimator", "exact")
        count = int(wildcards.get("stop", 1)) - int(wildcards.get("first", 0))
        match rule:
            case "inject" if injection := self.experiment.injection:
                one = self.cost("scan", {})
                return Cost(one.megabytes, one.seconds * (injection.angles + 1))
            case "estimate" | "scan" if self.experiment.alone:
                return size.without_record(10 if rule == "scan" else 2)
            case "ingest" | "calibrate":
                return size.reading()
            case "ingest_block" | "calibrate_block":
                frames = size.sensor_frames if rule == "ingest_block" else size.frames
                return size.reading(count / frames, checksums=wildcards["first"] == "0")
            case "match":
                return size.reading(0, checksums=False)
            case "synthesise" | "diagnose" | "fan_out":
                return size.simulating(count)
            case "align" | "finish_fit":
                return size.fitting(estimator)
            case "factor" | "bound":
                return self.fitting(tuple(wildcards["estimators"].split("+")), 1, shared=True)
            case "estimate":
                return self.fitting(tuple(wildcards["estimators"].split("+")), count)
            case "start_fit" | "sum_block" | "sum_round" if estimator == SEARCH:
                return Cost(size.scanning().megabytes, size.scanning().seconds / self.blocks)
            case "start_fit" | "sum_block" | "sum_round":
                return size.fitting(estimator, share=1 / self.blocks)
            case "scan":
                return size.scanning(count)
            case "forecast":
                return size.fitting("exact", 2)
            case "aggregate":
                return size.summarising()
        return Cost()


def draws_screens(source: Mapping[str, Any]) -> bool:
    """Whether these wavefronts come from the config's seed."""
    return source["synthetic"] is not None and source["synthetic"]["seed"] is None


def label(name: str) -> str:
    """A name as it starts that of a folder with a digest."""
    return re.sub(r"\W", "_", name)
