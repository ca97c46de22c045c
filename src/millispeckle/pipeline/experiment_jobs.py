"""The jobs of one experiment."""

import math
import re
from functools import cached_property
from pathlib import Path
from typing import Any

from millispeckle.config.loading import input_files
from millispeckle.config.workflow import WORK_FOLDER, Config
from millispeckle.pipeline.batches import Batch, finished_batches, plan_batches
from millispeckle.pipeline.blocks import plan_blocks
from millispeckle.pipeline.costs import Cost, Size
from millispeckle.pipeline.digests import code_digest, digest, files_digest
from millispeckle.pipeline.jobs import Plan, Settings
from millispeckle.pipeline.layout import OUTPUTS
from millispeckle.pipeline.slices import slice_for
from millispeckle.pipeline.stages.split_fit import SEARCH

ROUNDS = 4
"""The fewest rounds of block jobs in a split fit. One that needs more than it gets finishes in one job."""
SEARCH_ROUNDS = 10
"""Those of a split search: enough for its first fit and about two candidates."""
_SHORT_FRAMES = 30_000


class ExperimentJobs:
    """Adds one experiment's jobs to a plan."""

    def __init__(self, plan: Plan, config: Config, name: str) -> None:
        from millispeckle.wavefronts.ingest import count_frames

        self.plan, self.config, self.name = plan, config, name
        self.experiment = config.experiments[name]
        if self.experiment.observed:
            from millispeckle.frames import resolve_camera

            self.experiment = resolve_camera(self.experiment).replace(realizations=1)
        self.source = config.source(name)
        self.size = Size.of(self.experiment, count_frames(self.source, self.experiment))
        self.blocks = math.ceil(self.size.frames / config.execution.block_frames)
        self.record: dict[str, str] = {}
        """The files that make up the recording, by the name under which a stage takes them."""

    def add_all(self) -> str:
        """Add every job, and return the path of the summary."""
        experiment, own = self.experiment, {"experiment": self.name}
        self._add_recording()
        if experiment.observed and experiment.observed.check_alignment:
            settings = self._settings("align", "align", source=self.source.model_dump(mode="json"))
            self.plan.add("align", own, settings, self.size.fitting("exact"), **self.record)
        if not experiment.observed:
            settings = self._settings("diagnose", "diagnose")
            self.plan.add(
                "diagnose", own, settings, self.size.simulating(), wavefronts=self.record["wavefronts"]
            )
        if experiment.scan:
            self._add_scans()
        fits = self._add_fits()
        exact_theory = not (experiment.observed or experiment.sensor)
        theory = [self._add_theory(name) for name in experiment.estimators] if exact_theory else []
        settings = self._settings("whole", "aggregate")
        summary = self.plan.add(
            "aggregate", own, settings, self.size.summarising(), fits=fits, theory=theory, **self.record
        )
        if experiment.aberration.modes:
            settings = self._settings(
                "whole", "export_aberration", source=self.source.model_dump(mode="json")
            )
            self.plan.add("export_aberration", own, settings, Cost(), summary=summary)
        return summary

    def _settings(self, part: str, *stages: str, seeded: bool = True, **more: Any) -> Settings:
        """A slice of the config, with digests of the files that it names and of the code of `stages`."""
        keys = slice_for(part, self.experiment)
        files = input_files(self.experiment.from_dict(keys))
        unused: tuple[str, ...] = () if self.experiment.observed and part != "ingest" else ("frames",)
        unused += ("search",) if part == "fit" else ()
        code = [code_digest(f"pipeline.stages.{stage}", unused) for stage in stages]
        settings = {"name": self.name, "experiment": keys, "files": files_digest(files), "code": code, **more}
        return {**settings, "seed": self.config.seed} if seeded else settings

    def _key(self, settings: Settings) -> str:
        label = re.sub(r"\W", "_", settings["name"])
        return f"{label}-{digest(settings, self.record)}"

    def _add_recording(self) -> None:
        # Experiments that read the same frames onto the same pupil get the same key, and so one job.
        settings = self._settings(
            "ingest",
            "ingest",
            seeded=self.source.synthetic is not None and self.source.synthetic.seed is None,
            name=self.experiment.wavefronts,
            source=self.source.model_dump(mode="json"),
            source_files=files_digest(input_files(self.source)),
        )
        self._add_reading("wavefronts", "ingest", settings, self.size.sensor_frames, self.source)
        if self.experiment.observed:
            settings = self._settings("calibrate", "calibrate", seeded=False, frames=self.size.frames)
            self._add_reading("observed", "calibrate", settings, self.size.frames, self.experiment.observed)
        elif not self.experiment.sensor:
            settings = self._settings("synthesise", "synthesise", seeded=False)
            own, cost = {"key": self._key(settings)}, self.size.simulating()
            self.record["expected"] = self.plan.add("synthesise", own, settings, cost, **self.record)

    def _add_reading(self, name: str, rule: str, settings: Settings, frames: int, section: Any) -> None:
        """One job, which for a long sequence only gathers what those of its blocks have found."""
        own = {"key": self._key(settings)}
        output = Path(self.plan.results, OUTPUTS[rule][name].format(**own))
        parts = plan_blocks(output, frames, self.config.execution.block_frames, input_files(section))
        cost, inputs, blocks = self.size.reading(not parts, checksums=not parts), dict(self.record), []
        if parts and rule == "calibrate":
            inputs["matched"] = self.plan.add("match", own, settings, cost, **self.record)
        for part in parts:
            each = self.size.reading(len(part) / frames, checksums=not part.start)
            wildcards = {**own, "first": part.start, "stop": part.stop}
            blocks.append(self.plan.add(f"{rule}_block", wildcards, settings, each, **inputs))
        self.record[name] = self.plan.add(rule, own, settings, cost, blocks=blocks, **self.record)

    def _shares(self, estimator: str) -> bool:
        from millispeckle.fit.shared import shares_weights

        return self.blocks == 1 and shares_weights(self.experiment, estimator)

    def _add_theory(self, estimator: str) -> str:
        rule = "factor" if self._shares(estimator) else "bound"
        wildcards = {"key": self._key(self._theory_settings), "estimator": estimator}
        cost = self.size.fitting(estimator, shared=True)
        return self.plan.add(rule, wildcards, self._theory_settings, cost, **self.record)

    @cached_property
    def _theory_settings(self) -> Settings:
        return self._settings("fit", "theory", seeded=False)

    def _batches(
        self, folder: str, key: str, estimators: tuple[str, ...], seconds_each: float
    ) -> list[Batch]:
        size = self.config.execution.batch_size or self.size.batch_size(seconds_each)
        finished = finished_batches(Path(self.plan.results, WORK_FOLDER, folder, key))
        return plan_batches(self.experiment.realizations, size, estimators, finished)

    def _fitting_cost(self, estimators: tuple[str, ...], count: int) -> Cost:
        costs = [self.size.fitting(name, count, self._shares(name)) for name in estimators]
        return Cost(max(cost.megabytes for cost in costs), sum(cost.seconds for cost in costs))

    def _add_fits(self) -> list[str]:
        estimators = self.experiment.estimators
        if self.blocks > 1:
            settings = self._settings("fit", "split_fit", blocks=self.blocks)
            realizations = range(self.experiment.realizations)
            return [
                self._add_split_fit(settings, name, number) for number in realizations for name in estimators
            ]
        settings = self._settings("fit", "fan_out", "estimate", "theory")
        key = self._key(settings)
        seconds = self._fitting_cost(estimators, 2).seconds - self._fitting_cost(estimators, 1).seconds
        return [
            self._add_batch(settings, key, batch) for batch in self._batches("fits", key, estimators, seconds)
        ]

    def _add_batch(self, settings: Settings, key: str, batch: Batch) -> str:
        wildcards = {
            "key": key,
            "estimators": "+".join(batch.estimators),
            "first": batch.first,
            "stop": batch.stop,
        }
        count = batch.stop - batch.first
        factors = [self._add_theory(name) for name in batch.estimators if self._shares(name)]
        frames = None
        if not self.experiment.observed:
            # It waits for the factors too, or idle cores would fill the disk with batches that must wait.
            cost = self.size.simulating(count)
            frames = self.plan.add("fan_out", wildcards, settings, cost, factors=factors, **self.record)
        cost = self._fitting_cost(batch.estimators, count)
        return self.plan.add(
            "estimate", wildcards, settings, cost, frames=frames, factors=factors, **self.record
        )

    def _add_split_fit(self, settings: Settings, estimator: str, realization: int) -> str:
        fit = {"key": self._key(settings), "estimator": estimator, "realization": realization}
        so_far = self._add_rounds(fit, settings, ROUNDS, self.size.fitting(estimator, share=1 / self.blocks))
        return self.plan.add(
            "finish_fit", fit, settings, self.size.fitting(estimator), **so_far, **self.record
        )

    def _add_rounds(
        self, fit: dict[str, Any], settings: Settings, rounds: int, block_cost: Cost
    ) -> dict[str, Any]:
        """Returns the inputs of the job that finishes."""
        add = self.plan.add
        so_far: dict[str, Any] = {
            "start": add("start_fit", fit, settings, block_cost, **self.record),
            "history": [],
        }
        request = OUTPUTS["start_fit"]["request"].format(**fit)
        # The start, from a fixed sample, is more σ off in a longer sequence. A spare round costs little.
        rounds += max(0, math.ceil(math.log10(self.size.frames / _SHORT_FRAMES)))
        for number in range(rounds):
            own, asked = {**fit, "round": number}, {"request": request, **self.record}
            sums = [
                add("sum_block", {**own, "block": block}, settings, block_cost, **asked)
                for block in range(self.blocks)
            ]
            total = add("sum_round", own, settings, block_cost, sums=sums, **so_far, **self.record)
            so_far["history"] = [*so_far["history"], total]
            request = OUTPUTS["sum_round"]["request"].format(**own)
        return so_far

    def _add_scans(self) -> None:
        split, scan = self.blocks > 1, self.experiment.scan
        assert scan is not None
        settings = self._settings("scan", "scan", blocks=self.blocks)
        key, whole, scans = self._key(settings), self.size.scanning(), []
        batches = [(n, n + 1, ()) for n in range(self.experiment.realizations)] if split else []
        for first, stop, _ in batches or self._batches("scans", key, ("",), whole.seconds):
            so_far = {}
            if split:
                fit, rounds = {"key": key, "estimator": SEARCH, "realization": first}, SEARCH_ROUNDS
                cost = Cost(whole.megabytes, whole.seconds / self.blocks)
                so_far = self._add_rounds(fit, settings, rounds if scan.max_candidates else ROUNDS, cost)
            own, cost = {"key": key, "first": first, "stop": stop}, self.size.scanning(stop - first)
            scans.append(self.plan.add("scan", own, settings, cost, **so_far, **self.record))
        settings = self._settings("gather_scans", "gather_scans")
        self.plan.add("gather_scans", {"experiment": self.name}, settings, Cost(), scans=scans)
