"""From a config to its plan. Reads the headers of the input files, and the library's own source."""

import json
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

from millispeckle.config.experiment import Experiment
from millispeckle.config.loading import files_at, input_paths
from millispeckle.config.sweep import places, point_name, root
from millispeckle.config.workflow import WORK_FOLDER, Config, Execution
from millispeckle.figures import catalogue
from millispeckle.pipeline.batches import Batch, finished_batches, plan_batches, plan_blocks
from millispeckle.pipeline.digests import code_digest, digest, files_digest
from millispeckle.pipeline.experiments import Planned, draws_screens
from millispeckle.pipeline.plan import WHOLE_RUN, Plan
from millispeckle.pipeline.slices import sees, slice_for
from millispeckle.pipeline.stages.split_fit import SEARCH

_UNSEEDED = ("calibrate", "synthesise", "theory")
"""Stages that draw no random numbers, and that the points of a sweep share where they can."""
_MOST_SHOWN = 20


def make_plan(config: Config, variable: str, folder: str, read_whole: bool = False) -> Plan:
    """The results lie in `folder`, the rules' `variable`. With `read_whole`, nothing is read in blocks."""
    planned = {name: Planned.of(config, name) for name in config.experiments}
    plan = Plan(config.results, variable, folder, config.seed, planned, {"ingest": {}})
    files = cache(files_at)  # a folder may hold very many, and is listed once

    @cache
    def found(path: str) -> dict[str, Any]:
        # Snakemake weighs each input of each job, and reads the small ones for their checksums.
        every = files(path)
        shown = every if len(every) <= _MOST_SHOWN else [every[0], every[-1]]
        return {"files": shown, "digest": files_digest(every)}

    def add(stage: str, owner: str, code: str, *sections: Any, **settings: Any) -> str:
        data = {path: found(path) for _, path in input_paths(sections)}
        plan.settings.setdefault(stage, {})[owner] = {**settings, "data": data, "code": code}
        return digest(plan.settings[stage][owner])

    sweeps = {root(name): one.sweep for name, one in config.experiments.items() if one.sweep}
    points = {point_name(name, at): at for name, grid in sweeps.items() for at in places(grid)}
    plain: dict[str, str] = {}  # the experiments whose jobs a point can use, by their settings
    twins = _twins(planned)
    for name, own in ((name, own) for name, own in planned.items() if name not in twins):
        ingested = None
        if own.sequence:
            keys, source = slice_for("ingest", own.keys), config.source(name)
            seed = {"seed": config.seed} if draws_screens(own.source) else {}
            read = {"name": own.experiment.wavefronts, "experiment": keys, "source": own.source, **seed}
            code = code_digest("reading", "ingest")
            ingested = add("ingest", own.sequence, code, Experiment.from_dict(keys), source, **read)
        for stage, code, more in _stages(own):
            keys, owner = slice_for(stage, own.keys), name
            alike = digest(stage, keys, ingested)
            if stage not in _UNSEEDED:
                more["seed"] = config.seed
            elif name in points:
                seen = {key: value for key, value in points[name].items() if sees(stage, key)}
                owner = plain.get(alike) or point_name(root(name), seen)
                plan.shared.setdefault(stage, {})[name] = owner
                plan.stand_ins[owner] = owner if owner in planned else name
            else:
                plain.setdefault(alike, name)
            add(stage, owner, code, Experiment.from_dict(keys), experiment=keys, ingested=ingested, **more)
        _cut(plan, config.execution, name, files, read_whole)

    experiments = {name: own.experiment for name, own in planned.items()}
    for name, grid in sweeps.items():
        members = [point_name(name, place) for place in places(grid)]
        inputs = [
            f"{twins.get(one, one)}/{file}.nc"
            for one in members
            for file in catalogue.results_of(experiments[one])
        ]
        plan.stand_ins[name], values = members[0], planned[members[0]].keys["sweep"]
        keys = slice_for("aggregate", planned[members[0]].keys)
        add("sweep", name, code_digest("comparing", "sweep"), experiment=keys, grid=values, files=inputs)
    for name, parts in config.combine.items():
        plan.stand_ins[name], keys = parts[0], slice_for("gather_scans", planned[parts[0]].keys)
        inputs = [f"{part}/scan.nc" for part in parts]
        add("combine", name, code_digest("comparing", "gather_scans"), experiment=keys, files=inputs)
    for stage in ("gather_scans", "combine"):
        for name, own_settings in list(plan.settings.get(stage, {}).items()):
            if own_settings["experiment"].get("astrometry") is not None:
                add("export_orbit", name, own_settings["code"])
    fitted = list(plan.settings.get("aggregate", ()))
    add("tabulate", WHOLE_RUN, code_digest("comparing", "tabulate"), names=fitted)
    look = {"look": config.figures.model_dump(mode="json"), "suffixes": config.figures.suffixes}
    for sheet, specs in catalogue.batches(catalogue.plan(experiments, config.combine)).items():
        figures = json.loads(json.dumps([asdict(spec) for spec in specs]))
        add("draw", sheet, code_digest("presenting", "draw"), config.figures, figures=figures, **look)
    every = {name: own.keys for name, own in planned.items()}
    groups = {name: list(members) for name, members in config.combine.items()}
    add("report", WHOLE_RUN, code_digest("presenting", "report"), experiments=every, combine=groups, **look)
    return plan


def _twins(planned: dict[str, Planned]) -> dict[str, str]:
    """The points of sweeps that are plain experiments of the config already, with those experiments."""
    marks = {name: digest(own.keys | {"sweep": None}) for name, own in planned.items()}
    plain = {marks[name]: name for name, own in planned.items() if not own.experiment.sweep}
    return {
        name: plain.pop(marks[name])
        for name, own in planned.items()
        if own.experiment.sweep and marks[name] in plain
    }


def _stages(own: Planned) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Those that an experiment has after `ingest`, with the digest of their code and any further settings."""
    experiment = own.experiment
    if experiment.forecast:
        yield "forecast", code_digest("comparing", "forecast"), {}
    if not experiment.is_fitted:
        return
    if experiment.observed:
        yield "calibrate", code_digest("reading", "calibrate"), {"frames": own.size.frames}
        if experiment.checks_alignment:
            yield "align", code_digest("searching", "align"), {"source": own.source}
    elif not experiment.sweep:
        yield "diagnose", code_digest("simulating", "diagnose"), {}
    if not (experiment.observed or experiment.sensor):
        yield "synthesise", code_digest("simulating", "synthesise"), {}
        yield "theory", code_digest("fitting", "theory"), {}
    modules = ("split_fit",) if own.blocks > 1 else ("fan_out", "estimate")
    code = digest([code_digest("fitting" if own.sequence else "searching", module) for module in modules])
    yield "fit", code, {"blocks": own.blocks}
    if experiment.scan:
        yield "scan", code_digest("searching", "scan"), {"blocks": own.blocks}
        yield "gather_scans", code_digest("comparing", "gather_scans"), {}
    if experiment.injection:
        yield "inject", code_digest("comparing", "inject"), {}
    yield "aggregate", code_digest("comparing", "aggregate"), {}
    if experiment.aberration.modes and own.sequence and not experiment.sweep:
        yield "export_aberration", code_digest("comparing", "export_aberration"), {"source": own.source}
        if experiment.observed or experiment.correction:
            yield "export_correction", code_digest("comparing", "export_correction"), {"source": own.source}


def _cut(plan: Plan, execution: Execution, name: str, files: Callable[[str], list[str]], whole: bool) -> None:
    """What is finished stays as it was cut. Otherwise one more realization would fit a batch again."""
    own, work = plan.experiments[name], Path(plan.results, WORK_FOLDER)
    experiment, size, sharer = own.experiment, own.size, plan.sharer("calibrate", name)
    readings = [
        ("ingest", own.sequence, "wavefronts", "phase.nc", size.sensor_frames, own.source.get("path"))
    ]
    if experiment.observed:
        readings += [("calibrate", sharer, "observed", "frames.nc", size.frames, experiment.observed.path)]
    if not own.sequence:  # frames alone are matched to nothing, and one job reads them
        readings = []
        plan.cuts.setdefault("calibrate", {})[sharer] = []
    for stage, owner, folder, file, frames, path in readings:
        most = frames if whole else execution.block(frames)
        plan.cuts.setdefault(stage, {})[owner] = plan_blocks(
            work / folder / owner / file, plan.since(stage, owner), frames, most, files(path) if path else []
        )
    if not experiment.is_fitted:
        return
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
