"""The plan in the form that a rule's directives take."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from millispeckle.files.atomic import atomic_path
from millispeckle.pipeline.digests import digest
from millispeckle.pipeline.jobs import Files, Job, Plan, flat
from millispeckle.pipeline.layout import LOGS, OUTPUTS, STATE_FOLDER, WILDCARDS, figure_path
from millispeckle.pipeline.receipts import marker


class Picture(NamedTuple):
    """A figure, as Snakemake's own report takes it."""

    pdf: str
    png: str
    caption: str
    """A file of reStructuredText."""
    labels: dict[str, str]


@dataclass(frozen=True)
class Directives:
    """Paths start at `root`. Most methods take a rule's name, and give a function of its wildcards.

    A rule that is made for one job alone has no wildcards, and names its job with `fixed` ones.
    """

    plan: Plan
    root: str

    def _at(self, path: str) -> str:
        return str(Path(self.root, path))

    def _job(self, rule: str, wildcards: Any, fixed: dict[str, str]) -> Job:
        return self.plan.find(rule, dict(wildcards.items(), **fixed))

    def constraints(self) -> dict[str, str]:
        """What each wildcard may match."""
        return {**WILDCARDS, "experiment": "|".join(map(re.escape, self.plan.values("experiment")))}

    def targets(self, *rules: str) -> list[str]:
        """All that the jobs of these rules write."""
        return [self._at(path) for path in self.plan.outputs(*rules)]

    def aliases(self) -> dict[str, str]:
        """Where the results are reached through a link: each one's own path, and the path of its rule."""
        named = (job for job in self.plan.jobs.values() if job.has_fixed_name)
        paths = (
            [path for job in named for path in flat(job.outputs)] if self.root != self.plan.results else []
        )
        return {str(Path(self.plan.results, path)): self._at(path) for path in paths}

    def output(self, rule: str, name: str) -> str:
        """The pattern of one output."""
        return self._at(OUTPUTS[rule][name])

    def log(self, rule: str, **fixed: str) -> str:
        """The pattern of the log."""
        return self._at(LOGS[rule].format(**fixed) if fixed else LOGS[rule])

    def inputs(self, rule: str, **fixed: str) -> Callable[[Any], Files]:
        """The inputs, by name."""
        return lambda wildcards: self._inputs(self._job(rule, wildcards, fixed))

    def _inputs(self, job: Job) -> Files:
        files: Files = {
            name: self._at(paths) if isinstance(paths, str) else [self._at(path) for path in paths]
            for name, paths in job.inputs.items()
        }
        return {**files, "marker": str(marker(Path(self.root, job.log)))} if job.has_fixed_name else files

    def settings(self, rule: str, **fixed: str) -> Callable[[Any], dict[str, Any]]:
        """The job's slice of the config, with digests of its code and input files."""
        return lambda wildcards: self._job(rule, wildcards, fixed).settings

    def resources(self, rule: str, **fixed: str) -> dict[str, Callable[[Any, int], int]]:
        """Memory and run time."""
        return {
            "mem_mb": lambda wildcards, attempt: self._job(rule, wildcards, fixed).cost.mem_mb(attempt),
            "runtime": lambda wildcards, attempt: self._job(rule, wildcards, fixed).cost.runtime(attempt),
        }

    def sheets(self) -> Iterator[tuple[str, list[Picture]]]:
        """The figures that each `draw` job makes."""
        for sheet in self.plan.values("sheet"):
            figures = self.plan.find("draw", {"sheet": sheet}).settings["figures"]
            yield sheet, [self._picture(figure) for figure in figures]

    def _picture(self, figure: dict[str, Any]) -> Picture:
        pdf, png = (self._at(figure_path(figure["stem"], kind)) for kind in ("pdf", "png"))
        labels = {"experiment": ", ".join(figure["experiments"]), "figure": figure["title"]}
        return Picture(pdf, png, _caption_file(figure["caption"]), labels)


def _caption_file(text: str) -> str:
    """Snakemake takes a caption only from a file, while the figures' own are in the library."""
    path = STATE_FOLDER.absolute() / "captions" / f"{digest(text)}.rst"
    if not path.exists():
        with atomic_path(path) as temporary:
            temporary.write_text(re.sub(r"([\\*`|_{])", r"\\\1", text) + "\n", encoding="utf-8")
    return str(path)
