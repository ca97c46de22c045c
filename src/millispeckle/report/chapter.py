"""All that the page says of one experiment, in the order in which an observer wants it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from millispeckle.figures import catalogue
from millispeckle.figures.subject import Subject
from millispeckle.report import budget, calibration, inputs, planning, search, verdicts
from millispeckle.report.findings import findings
from millispeckle.report.pictures import Picture, picture
from millispeckle.report.tables import tables
from millispeckle.report.text import Table, Verdict, listed
from millispeckle.report.troubles import troubles
from millispeckle.statistics.quality import Quality


@dataclass
class Part:
    title: str
    verdicts: list[Verdict] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    code: str = ""


@dataclass
class Chapter:
    name: str
    description: str
    observed: bool
    quality: Quality
    grave: list[Verdict]
    """What must be read before any picture."""
    planet: Part
    answer: Part
    rest: list[Part]
    kind: str = ""
    """What it is, where it has no fits of its own."""

    @property
    def anchor(self) -> str:
        return f"results-{catalogue.slug(self.name)}"

    @property
    def parts(self) -> list[Part]:
        return [self.planet, self.answer, *self.rest]

    @property
    def troubled(self) -> bool:
        return any(verdict.alarming for verdict in [*self.grave, *self.answer.verdicts])


def chapter(
    subject: Subject, specs: Iterable[catalogue.FigureSpec], results: Path, suffix: str = "pdf"
) -> Chapter:
    """With those figures, but for any that would give a poor fit's numbers as a result."""
    pictures: dict[str, list[Picture]] = {"planet": [], "answer": [], "calibration": [], "checks": []}
    withheld = []
    for spec in specs:
        if catalogue.flaw(spec, subject):
            withheld.append(f"`figures/{spec.stem}.{suffix}`")
        else:
            pictures[catalogue.kind_of(spec).part].append(picture(spec, results, subject))
    fitted, doubts = "summary" in subject.files, list(troubles(subject))
    learnt, checks = (list(one(subject)) if fitted else [] for one in (calibration.verdicts, verdicts.checks))
    alarms = [one for one in [*doubts, *learnt, *checks] if one.alarming]
    said = [*findings(subject), *alarms]
    grave = sorted(
        (one for one in said if one.level in ("poor fit", "fail")), key=lambda one: one not in doubts
    )
    learnt, checks = ([one for one in part if one not in alarms] for part in (doubts + learnt, checks))
    if withheld:
        detail = f"They rest on a fit that is poor or failed, and are stamped so: {listed(withheld)}."
        checks.append(Verdict("note", "Some figures are left out.", detail))
    rest = [
        Part(
            "Calibration" if learnt else "The aberration",
            learnt,
            list(calibration.tables(subject) if fitted else ()),
            pictures["calibration"],
        ),
        Part("Input files", tables=list(inputs.files(subject))),
        Part("Settings", code=inputs.settings(subject)),
        Part(
            "Checks and details",
            checks,
            [table.upright() for table in (tables(subject) if fitted else ())],
            pictures["checks"],
        ),
    ]
    return Chapter(
        subject.name,
        verdicts.describe(subject),
        bool(subject.experiment.observed),
        Quality.GOOD if subject.search_mends or not fitted else subject.grade(subject.lead),
        grave,
        Part("", pictures=pictures["planet"]),
        Part(
            "",
            [*(one for one in said if one not in grave), *budget.verdicts(subject)],
            [table.upright() for table in (*search.tables(subject), *budget.tables(subject))]
            + list(planning.tables(subject)),
            pictures["answer"],
        ),
        rest,
        "" if fitted else next(iter(subject.files)).replace("scan", "combination"),
    )
