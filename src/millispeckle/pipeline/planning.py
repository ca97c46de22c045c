"""From a config to its plan. Reads the headers of the input files, and the library's own source."""

import json
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

from millispeckle.config.experiment import Experiment
from millispeckle.config.loading import files_at, input_paths
from millispeckle.config.workflow import WORK_FOLDER, Config, Execution
from millispeckle.figures import catalogue
from millispeckle.pipeline.batches import Batch, finished_batches, plan_batches, plan_blocks
from millispeckle.pipeline.digests import code_digest, digest, files_digest
from millispeckle.pipeline.experiments import Planned, draws_screens
from millispeckle.pipeline.plan import WHOLE_RUN, Plan
from millispeckle.pipeline.slices import slice_for
from millispeckle.pipeline.stages.split_fit import SEARCH

_UNSEEDED = ("calibrate", "synthesise", "theory")
_MOST_SHOWN = 20


def make_plan(config: Config, variable: str, root: str, read_whole: bool = False) -> Plan:
    """The results lie in `root`, the rules' `variable`. With `read_whole`, nothing is read in blocks."""
    planned = {name: Planned.of(config, name) for name in config.experiments}
    plan = Plan(config.results, variable, root, config.seed, planned, {"ingest": {}})
    files = cache(files_at)  # a folder may hold very many, and is listed once

    @cache
    def found(path: str) -> dict[str, Any]:
        # Snakemake weighs each input of each job, and reads the small ones for their checksums.
        every = files(path)
        shown = every if len(every) <= _MOST_SHOWN else [every[0], every[-1]]
        return {"files": shown, "digest": files_digest(every)}

    def add(stage: str, owner: str, modules: tuple[str, ...], *sections: Any, **settings: Any) -> str:
        data = {path: found(path) for _, path in input_paths(sections)}
        unused = _unused(stage, sections[0] if sections else None)
        code = digest([code_digest(f"pipeline.stages.{module}", unused) for module in modules])
        plan.settings.setdefault(stage, {})[owner] = {**settings, "data": data, "code": code}
        return digest(plan.settings[stage][owner])

    for name, own in planned.items():
        ingested = None
        if own.sequence:
            keys, source = slice_for("ingest", own.keys), config.source(name)
            seed = {"seed": config.seed} if draws_screens(own.source) else {}
            read = {"name": own.experiment.wavefronts, "experiment": keys, "source": own.source, **seed}
            ingested = add("ingest", own.sequence, ("ingest",), Experiment.from_dict(keys), source, **read)
        for stage, modules, more in _stages(own):
            keys = slice_for(stage, own.keys)
            more |= {} if stage in _UNSEEDED else {"seed": config.seed}
            add(stage, name, modules, Experiment.from_dict(keys), experiment=keys, ingested=ingested, **more)
        _cut(plan, config.execution, name, files, read_whole)

    add("tabulate", WHOLE_RUN, ("tabulate",), names=list(planned))
    figures = catalogue.plan({name: own.experiment for name, own in planned.items()})
    for sheet, specs in catalogue.batches(figures).items():
        add("draw", sheet, ("draw",), figures=json.loads(json.dumps([asdict(spec) for spec in specs])))
    add("report", WHOLE_RUN, ("report",), experiments={name: own.keys for name, own in planned.items()})
    return plan


def _stages(own: Planned) -> Iterator[tuple[str, tuple[str, ...], dict[str, Any]]]:
    """Those that an experiment has after `ingest`, with their modules and any further settings."""
    experiment = own.experiment
    if experiment.observed:
        yield "calibrate", ("calibrate",), {"frames": own.size.frames}
        if experiment.checks_alignment:
            yield "align", ("align",), {}
    else:
        yield "diagnose", ("diagnose",), {}
        if not experiment.sensor:
            yield "synthesise", ("synthesise",), {}
            yield "theory", ("theory",), {}
    yield "fit", ("split_fit",) if own.blocks > 1 else ("fan_out", "estimate"), {"blocks": own.blocks}
    if experiment.scan:
        yield "scan", ("scan",), {"blocks": own.blocks}
        yield "gather_scans", ("gather_scans",), {}
    yield "aggregate", ("aggregate",), {}
    if experiment.aberration.modes and own.sequence:
        yield "export_aberration", ("export_aberration",), {}


def _unused(stage: str, experiment: Experiment | None) -> tuple[str, ...]:
    """Subpackages that the stage's modules name, but that its jobs will not reach."""
    if experiment is None or experiment.psf:
        return ()
    unread = () if experiment.observed else ("frames",)
    return ("adi", *unread, *(("search",) if stage in ("fit", "theory") else ()))


def _cut(plan: Plan, execution: Execution, name: str, files: Callable[[str], list[str]], whole: bool) -> None:
    """What is finished stays as it was cut. Otherwise one more realization would fit a batch again."""
    own, work = plan.experiments[name], Path(plan.results, WORK_FOLDER)
    experiment, size = own.experiment, own.size
    readings = [
        ("ingest", own.sequence, "wavefronts", "phase.nc", size.sensor_frames, own.source.get("path"))
    ]
    if experiment.observed:
        readings += [("calibrate", name, "observed", "frames.nc", size.frames, experiment.observed.path)]
    if not own.sequence:  # frames alone are matched to nothing, and one job reads them
        readings = []
        plan.cuts.setdefault("calibrate", {})[name] = []
    for stage, owner, folder, file, frames, path in readings:
        most = frames if whole else execution.block(frames)
        plan.cuts.setdefault(stage, {})[owner] = plan_blocks(
            work / folder / owner / file, plan.since(stage, owner), frames, most, files(path) if path else []
        )
    each = own.fitting(experiment.estimators, 2).seconds - own.fitting(experiment.estimators, 1).seconds
    fitted = tuple(one for one in experiment.estimators if not (one == "exact" and own.search_is_fit))
    batched = [("fit", fitted, each), ("scan", (SEARCH,), size.scanning().seconds)]
    for stage, estimators, seconds in batched[: 2 if experiment.scan else 1]:
        count = experiment.realizations
        if own.blocks > 1:
            batches = [Batch(number, number + 1, (one,)) for number in range(count) for one in estimators]
        else:
            finished = finished_batches(work / f"{stage}s" / name, plan.since(stage, name))
            most = execution.batch_size or size.batch_size(seconds)
            batches = plan_batches(count, most, estimators if stage == "fit" else ("",), finished)
        plan.cuts.setdefault(stage, {})[name] = batches
