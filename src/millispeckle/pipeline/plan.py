"""What the rules look up: the experiments of a config, and the settings of their stages."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from millispeckle.config.workflow import SETTINGS_FOLDER
from millispeckle.errors import InputError
from millispeckle.files.atomic import atomic_path
from millispeckle.pipeline.batches import Batch
from millispeckle.pipeline.costs import Cost
from millispeckle.pipeline.digests import digest
from millispeckle.pipeline.experiments import Planned
from millispeckle.pipeline.paths import STATE_FOLDER
from millispeckle.pipeline.stages.split_fit import SEARCH

WHOLE_RUN = "all"
"""The owner of the stages that gather all experiments."""

RESULTS = {
    "aggregate": ("summary.nc",),
    "diagnose": ("diagnostics.nc",),
    "align": ("alignment.nc",),
    "gather_scans": ("scan.nc", "candidates.csv", "maps.fits"),
    "combine": ("scan.nc", "candidates.csv", "maps.fits"),
    "export_orbit": ("orbitize.csv",),
    "inject": ("completeness.nc",),
    "export_aberration": ("aberration.fits",),
    "export_correction": ("correction.fits", "correction.csv"),
    "forecast": ("forecast.nc",),
    "sweep": ("sweep.nc", "sweep.csv"),
}
"""What each stage leaves for the user in an experiment's folder."""

_DIGESTS = ("data", "code", "ingested")

Wildcards = Any
"""Snakemake's, or a mapping."""


@dataclass
class Plan:
    """JSON can hold it, so that a job on a cluster need not read the config."""

    named: str
    """The results folder, as the user knows it."""
    variable: str
    """What `<results>` stands for in the rules: that folder, or a link to it."""
    results: str
    """The same, after any prefix of a module."""
    seed: int
    experiments: dict[str, Planned]
    settings: dict[str, dict[str, dict[str, Any]]] = field(default_factory=dict)
    """By stage, and then by owner: an experiment, a sequence of wavefronts, or a sheet of figures."""
    cuts: dict[str, dict[str, list[Batch]]] = field(default_factory=dict)
    """How the work is cut into jobs, by the same keys."""
    shared: dict[str, dict[str, str]] = field(default_factory=dict)
    """By stage, and then by point of a sweep: the owner of the jobs that it shares with other points."""
    stand_ins: dict[str, str] = field(default_factory=dict)
    """For each owner that is no experiment, one that has its size and its inputs."""

    def to_json(self) -> str:
        """The plan as text."""
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Plan":
        """The inverse of `to_json`."""
        saved = json.loads(text)
        experiments = {name: Planned(**fields) for name, fields in saved["experiments"].items()}
        for cuts in saved["cuts"].values():
            for owner, parts in cuts.items():
                cuts[owner] = [Batch(first, stop, tuple(names)) for first, stop, names in parts]
        return cls(**saved | {"experiments": experiments})

    def stage(self, stage: str, wildcards: Wildcards) -> tuple[str, str]:
        """The stage and the owner of a job. A split search runs through the rules of a split fit."""
        owner = next(filter(None, map(wildcards.get, ("experiment", "sequence", "sheet"))), WHOLE_RUN)
        stage = "scan" if wildcards.get("estimator") == SEARCH else stage
        if owner not in self.settings.get(stage, ()):
            raise InputError(f"the config gives '{owner}' no stage '{stage}'; ask for another file")
        return stage, owner

    def of(self, stage: str, wildcards: Wildcards) -> dict[str, Any]:
        """The settings of a job."""
        stage, owner = self.stage(stage, wildcards)
        return self.settings[stage][owner]

    def parameters(self, stage: str, wildcards: Wildcards) -> dict[str, Any]:
        """The same, without the digests that only its file needs."""
        return {key: item for key, item in self.of(stage, wildcards).items() if key not in _DIGESTS}

    def names(self) -> list[str]:
        """All that the wildcard `experiment` can be."""
        return list({**self.experiments, **self.stand_ins})

    def folders(self) -> list[str]:
        """Those of the config's own names, in its order."""
        return list(dict.fromkeys(name.partition("/")[0] for name in self.names()))

    def sharer(self, stage: str, name: str) -> str:
        """The owner of an experiment's jobs of a stage."""
        return self.shared.get(stage, {}).get(name, name)

    def settings_path(self, stage: str, owner: str) -> Path:
        """Where the file of these settings belongs."""
        name = f"{digest(self.settings[stage][owner])}.json"
        return Path(self.results, SETTINGS_FOLDER, stage, owner, name)

    def since(self, stage: str, owner: str) -> float:
        """When a stage got its settings. Files that are older were made with others."""
        if owner in self.settings.get(stage, ()) and (path := self.settings_path(stage, owner)).exists():
            return path.stat().st_mtime
        return math.inf

    def data(self) -> dict[str, list[str]]:
        """The user's files, by their path in the config."""
        every = (settings for owners in self.settings.values() for settings in owners.values())
        return {path: found["files"] for settings in every for path, found in settings["data"].items()}

    def owner(self, wildcards: Wildcards) -> Planned:
        """The experiment of a job, or one of those that share it."""
        if sequence := wildcards.get("sequence"):
            return next(own for own in self.experiments.values() if own.sequence == sequence)
        name = wildcards.get("experiment")
        return self.experiments[self.stand_ins.get(name, name)]

    def parts(self, stage: str, wildcards: Wildcards) -> list[Batch]:
        """The blocks of frames that `ingest` or `calibrate` reads, or the batches of `fit` or `scan`."""
        stage, owner = self.stage(stage, wildcards)
        return self.cuts[stage][owner]

    def cost(self, rule: str, wildcards: Wildcards) -> Cost:
        """What a job needs."""
        if not (wildcards.get("experiment") or wildcards.get("sequence")):
            return Cost(max(own.size.summarising().megabytes for own in self.experiments.values()))
        own = self.owner(wildcards)
        if rule in ("ingest", "calibrate") and self.parts(rule, wildcards):
            return own.size.reading(0, checksums=False)
        return own.cost(rule, dict(wildcards.items()))

    def tables(self) -> list[str]:
        """The results that are not figures, from the results folder."""
        found = [
            f"{name}/{file}"
            for stage, files in RESULTS.items()
            for name in self.settings.get(stage, ())
            for file in files
        ]
        return [*found, "summary.csv"]

    def sheets(self) -> dict[str, list[dict[str, Any]]]:
        """The figures that each drawing job makes."""
        return {sheet: settings["figures"] for sheet, settings in self.settings.get("draw", {}).items()}

    def figures(self, *sheets: str) -> list[str]:
        """The files of these sheets' figures, by default of all, from the results folder."""
        drawn = self.settings.get("draw", {})
        return [
            f"figures/{figure['stem']}.{suffix}"
            for sheet in sheets or drawn
            for figure in drawn[sheet]["figures"]
            for suffix in drawn[sheet]["suffixes"]
        ]

    def products(self) -> list[str]:
        """All that the report gathers."""
        return [*self.tables(), *self.figures()]


def caption_file(figure: Mapping[str, Any]) -> str:
    """Snakemake's own report takes a caption only from a file, while the figures' own are in the library."""
    path = STATE_FOLDER.absolute() / "captions" / f"{digest(figure['caption'])}.rst"
    if not path.exists():
        with atomic_path(path) as temporary:
            temporary.write_text(re.sub(r"([\\*`|_{])", r"\\\1", figure["caption"]) + "\n", encoding="utf-8")
    return str(path)
