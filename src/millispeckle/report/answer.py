"""The last lines on the console. They say what the page says, from the same verdicts."""

from collections.abc import Iterator, Mapping
from itertools import groupby

import xarray as xr

from millispeckle.figures.subject import Subject
from millispeckle.report.claims import claims
from millispeckle.report.findings import findings
from millispeckle.report.text import Verdict, counted
from millispeckle.report.troubles import troubles
from millispeckle.report.verdicts import checks

_MOST_WARNINGS = 3


def answer_lines(summaries: Mapping[str, xr.Dataset], scans: Mapping[str, xr.Dataset]) -> list[str]:
    """Plain text, unwrapped, from each experiment's summary.nc and any scan.nc, by the experiment's name.

    A result starts with that name. Those that call for attention come last, and start with `Warning, `.
    """
    results, warnings, fitted = [], [], []
    for name in dict.fromkeys([*summaries, *scans]):
        files = {"summary": summaries.get(name), "scan": scans.get(name)}
        subject = Subject(name, {key: file for key, file in files.items() if file is not None})
        fitted += [subject] * (name in summaries)
        verdicts = list(_verdicts(subject))
        alarms = [one.text for one in verdicts if one.alarming]
        if len(alarms) > _MOST_WARNINGS:
            alarms[_MOST_WARNINGS:] = [
                f"{counted(len(alarms) - _MOST_WARNINGS, 'more warning')} in the report."
            ]
        calm = groupby(
            (one for one in verdicts if not one.alarming), lambda one: one.level != "deliberate" and one
        )
        said = [
            " ".join(one.text for one in run) for _, run in calm
        ]  # a misfit's number stays beside its mark
        results += [f"{name}: {line}" for line in said or ["The model describes the data."] * (not alarms)]
        warnings += [f"Warning, {name}: {line}" for line in alarms]
    found = claims(fitted)
    for holds, title in ((True, "Reproduced"), (False, "Not reproduced")):
        if names := [claim.name[0].lower() + claim.name[1:] for claim in found if claim.holds is holds]:
            results.append(f"{title} from Frazin (2013): {'; '.join(names)}.")
    # Names and notes are the user's text, which must not move the cursor or start a line of its own.
    return ["".join(c if c.isprintable() else " " for c in line) for line in results + warnings]


def _verdicts(subject: Subject) -> Iterator[Verdict]:
    yield from findings(subject)
    yield from troubles(subject)
    if "summary" in subject.files:
        yield from (verdict for verdict in checks(subject) if verdict.alarming)
