"""What a reader must know before trusting a number: failed fits, warnings, and notes on the data."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import filterfalse

import numpy as np

from millispeckle.figures.subject import Subject
from millispeckle.report.search import on_purpose
from millispeckle.report.text import Verdict, counted, listed, sentence
from millispeckle.statistics.quality import Quality, is_diagnosis, is_symptom, usable

_MOST_KINDS = 8


def troubles(subject: Subject) -> Iterator[Verdict]:
    """Misalignment comes first, since it causes the rest."""
    yield from _alignment(subject)
    if "summary" in subject.files:
        yield from _failures(subject)
        yield from _warnings(subject)
    yield from _search(subject)
    notes = [line for file in subject.files.values() for line in file.attrs.get("notes", "").splitlines()]
    for note in dict.fromkeys(filter(str.strip, notes)):
        yield Verdict("warning", "About the data:", sentence(note))


def _alignment(subject: Subject) -> Iterator[Verdict]:
    if "alignment" not in subject.files:
        return
    data = subject.files["alignment"]
    verdict, lines = str(data["verdict"].item()), str(data["config_lines"].item())
    if data["aligned"]:
        yield Verdict("pass", "The alignment holds.", verdict, lines)
    elif data["conclusive"]:
        yield Verdict("fail", "The alignment is off.", verdict, lines)
    else:
        yield Verdict("warning", "The alignment is not confirmed.", verdict, lines)


def _failures(subject: Subject) -> Iterator[Verdict]:
    for name in subject.estimators:
        data = subject.of(name)
        if not int(data["failed"]):
            continue
        failed, total = data["realization"].values[~usable(data)].tolist(), data.sizes["realization"]
        remedy = "Check the model, or raise fit.max_iterations."
        if total == 1:
            yield Verdict("fail", f"The {name} fit did not converge.", f"It gives no result. {remedy}")
            continue
        detail = f"Left out of the statistics: realization{'s' * (len(failed) > 1)} {listed(failed)}. "
        yield Verdict("fail", f"{len(failed):,} of {total:,} {name} fits did not converge.", detail + remedy)


def _warnings(subject: Subject) -> Iterator[Verdict]:
    """Warnings that differ only in their numbers are one kind, shown once with a count.

    A poor fit's diagnosis stands among the findings, and what a misfit brings with it is no news.
    The search tells its own.
    """
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    examples: dict[str, tuple[str, int, str]] = {}
    for name in filterfalse(subject.from_search, subject.estimators):
        grade = subject.grade(name)
        expected = grade is Quality.DELIBERATE or (grade is Quality.POOR and subject.search_mends)
        for realization, text in enumerate(np.ravel(subject.summary["warnings"].sel(estimator=name).values)):
            for line in str(text).splitlines():
                line = line.removeprefix(f"{name}: ")
                told = "did not converge" in line or (grade is Quality.POOR and is_diagnosis(line))
                if not (told or (expected and is_symptom(line))):
                    kind = "".join(word for word in line.split() if word.isalpha())
                    counts[kind][name] += 1
                    examples.setdefault(kind, (name, realization, line))
    total = subject.summary.sizes["realization"]
    for kind in sorted(counts, key=lambda kind: -counts[kind].total())[:_MOST_KINDS]:
        name, realization, line = examples[kind]
        who = [label + f" ({times:,} of {total:,})" * (total > 1) for label, times in counts[kind].items()]
        origin = f" The numbers are those of {name}, realization {realization}."
        repeated = counts[kind].total() > 1 and any(map(str.isdigit, line))
        yield Verdict(
            "warning",
            f"From the fit{'s' * (total * len(who) > 1)} of {listed(who)}:",
            sentence(line) + origin * repeated,
        )
    if len(counts) > _MOST_KINDS:
        more = counted(len(counts) - _MOST_KINDS, "more kind")
        yield Verdict("warning", f"{more} of warning.", "They are under `warnings` in summary.nc.")


def _search(subject: Subject) -> Iterator[Verdict]:
    if (scan := subject.files.get("scan")) is None:
        return
    own = filterfalse(subject.from_search, subject.estimators if "summary" in subject.files else ())
    told = "\n".join(str(text) for name in own for text in np.ravel(subject.of(name)["warnings"].values))
    for line in str(scan["warnings"].item()).splitlines():
        known = is_diagnosis(line) or "did not converge" in line or line.partition(": ")[2] in told
        if not (known or (on_purpose(subject) and is_symptom(line))):
            yield Verdict("warning", "From the search:", sentence(line.partition(": ")[2]))
