"""Gather what the page says, and fill the template."""

import base64
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import jinja2

from millispeckle.config.experiment import Experiment
from millispeckle.figures import catalogue
from millispeckle.figures.subject import Subject, subjects
from millispeckle.files.atomic import atomic_path
from millispeckle.report import calibration, search, verdicts
from millispeckle.report.comparison import Comparison, compare
from millispeckle.report.findings import findings
from millispeckle.report.tables import tables
from millispeckle.report.text import Table, Verdict
from millispeckle.report.troubles import troubles

_PNG_PIXELS_PER_CSS_PIXEL = 2.3


@dataclass(frozen=True)
class Picture:
    """A figure, with its PNG as base64 and its size on the page."""

    spec: catalogue.FigureSpec
    data: str
    width: int
    height: int


@dataclass(frozen=True)
class Chapter:
    """All that the page says of one experiment."""

    name: str
    anchor: str
    description: str
    synthetic: bool
    verdicts: list[Verdict]
    tables: list[Table]

    @property
    def troubled(self) -> bool:
        return any(verdict.level in ("fail", "warning") for verdict in self.verdicts)


def write_report(experiments: Mapping[str, Experiment], results: str | Path, path: str | Path) -> None:
    """Write the page to `path`, from the result files and the figures under `results`."""
    results, chapters, comparison = Path(results), list[Chapter](), Comparison()
    for name, experiment in experiments.items():
        # One at a time, so that a large config does not run out of open files.
        with subjects(results, [name], [f"{name}/{file}.nc" for file in _files(experiment)]) as (subject,):
            chapters.append(_chapter(subject))
            compare(subject, comparison)
            attrs = subject.summary.attrs
    pictures: dict[str, list[Picture]] = {}
    for spec in catalogue.plan(experiments):
        owner = spec.experiments[0] if len(spec.experiments) == 1 else ""
        pictures.setdefault(owner, []).append(_picture(spec, results))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("page.html").render(
        chapters=chapters, comparison=comparison, pictures=pictures, attrs=attrs
    )
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def _files(experiment: Experiment) -> list[str]:
    observed = experiment.observed
    made = {
        "summary": True,
        "diagnostics": not observed,
        "alignment": observed and observed.check_alignment,
        "scan": experiment.scan,
    }
    return [name for name, exists in made.items() if exists]


def _chapter(subject: Subject) -> Chapter:
    found = [*troubles(subject), *findings(subject), *search.verdicts(subject)]
    return Chapter(
        subject.name,
        catalogue.slug(subject.name),
        verdicts.describe(subject),
        subject.synthetic,
        [*found, *calibration.verdicts(subject), *verdicts.checks(subject)],
        [*search.tables(subject), *calibration.tables(subject), *tables(subject)],
    )


def _picture(spec: catalogue.FigureSpec, results: Path) -> Picture:
    png = (results / "figures" / f"{spec.stem}.png").read_bytes()
    width, height = (round(size / _PNG_PIXELS_PER_CSS_PIXEL) for size in struct.unpack(">II", png[16:24]))
    return Picture(spec, base64.b64encode(png).decode("ascii"), width, height)
