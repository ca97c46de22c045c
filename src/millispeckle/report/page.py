"""Put the page's parts in order, number its figures, and fill the template."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path

import jinja2

from millispeckle.config.experiment import Experiment
from millispeckle.figures import catalogue
from millispeckle.figures.kinds import KINDS
from millispeckle.figures.subject import subjects
from millispeckle.files.atomic import atomic_path
from millispeckle.report import claims
from millispeckle.report.chapter import Chapter, chapter
from millispeckle.report.comparison import Row, compare
from millispeckle.report.inputs import without_folders
from millispeckle.report.pictures import Picture, picture
from millispeckle.statistics.monte_carlo import FALSE_ALARM


def write_report(
    experiments: Mapping[str, Experiment],
    results: str | Path,
    path: str | Path,
    suffix: str = "pdf",
    combine: catalogue.Combinations | None = None,
) -> None:
    """Write the page to `path`, from the result files and the figures under `results`, of that `suffix`."""
    results, specs, held = (
        Path(results),
        catalogue.plan(experiments, combine),
        catalogue.holdings(experiments, combine),
    )
    files = {name: [f"{name}/{file}.nc" for file in one.files] for name, one in held.items()}
    chapters, papers, comparison = list[Chapter](), list[str](), dict[str, list[Row]]()
    read: set[str] = set()
    for name in held:
        # One at a time, so that a large config does not run out of open files.
        with subjects(results, [name], files[name]) as (subject,):
            own = [spec for spec in specs if spec.kind in KINDS and spec.experiments == (name,)]
            chapters.append(chapter(subject, own, results, suffix))
            attrs = subject.attrs
            read |= {
                path for file in subject.files.values() for path in json.loads(file.attrs["input_sha256"])
            }
            if claims.is_papers(subject):
                papers.append(name)
                comparison |= compare(subject)
    across = []
    for spec in (spec for spec in specs if spec.kind not in KINDS):
        with subjects(results, spec.experiments, spec.inputs) as opened:
            across.append(picture(spec, results, *opened))
    with subjects(results, papers, [file for name in papers for file in files[name]]) as opened:
        findings, synthetic = claims.claims(opened), any(subject.synthetic for subject in opened)
    originals = _take_papers(chapters, across, papers)
    observed, simulated = ([one for one in chapters if one.observed == kind] for kind in (True, False))
    ordered = [*_pictures(observed), *originals, *across, *_pictures(simulated)]
    for number, one in enumerate(ordered, 1):
        one.number = number
    page = _template(without_folders(read, results)).render(
        observed=observed,
        simulated=simulated,
        claims=[(claim, _showing(claim, ordered, papers)) for claim in findings],
        tolerance=claims.TOLERANCE,
        synthetic=synthetic,
        originals=originals,
        comparison=comparison,
        across=across,
        attrs=attrs,
        false_alarm=FALSE_ALARM,
        suffix=suffix,
    )
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def _pictures(chapters: list[Chapter]) -> list[Picture]:
    return [one for each in chapters for part in each.parts for one in part.pictures]


def _take_papers(chapters: list[Chapter], across: list[Picture], papers: list[str]) -> list[Picture]:
    """Move out the figures that repeat the paper's, in its order, and that of its third experiment."""
    taken: dict[str, Picture] = {}
    for pictures in [*(part.pictures for each in chapters for part in each.parts), across]:
        for one in list(pictures):
            repeats = one.kind.in_paper or one.spec.kind == "leakage"
            if repeats and one.spec.kind not in taken and set(papers) & set(one.spec.experiments):
                taken[one.spec.kind] = one
                pictures.remove(one)
    return sorted(taken.values(), key=lambda one: (not one.kind.in_paper, one.kind.in_paper))


def _showing(claim: claims.Claim, pictures: list[Picture], papers: list[str]) -> Picture | None:
    """Like experiments share a figure, so it may be another of the paper's that has it."""
    name, kind = claim.figure
    alike = [one for one in pictures if one.spec.kind == kind and set(papers) & set(one.spec.experiments)]
    return min(alike, key=lambda one: name not in one.spec.experiments, default=None)


def _template(finalize: Callable[[object], object]) -> jinja2.Template:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=finalize,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    ).get_template("page.html")
