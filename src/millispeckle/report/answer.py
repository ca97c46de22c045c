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


def answer_lines(results: Mapping[str, Mapping[str, xr.Dataset]]) -> list[str]:
    """Plain text, unwrapped, from each experiment's result files, by its name and then by theirs.

    A result starts with that name. Those that call for attention come last, and start with `Warning, `.
    """
    lines, warnings, fitted = [], [], []
    for name, files in results.items():
        subject = Subject(name, dict(files))
        fitted += [subject] * ("summary" in files)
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
        lines += [f"{name}: {line}" for line in said or ["The model describes the data."] * (not alarms)]
        warnings += [f"Warning, {name}: {line}" for line in alarms]
    found = claims(fitted)
    for holds, title in ((True, "Reproduced"), (False, "Not reproduced")):
        if names := [claim.name[0].lower() + claim.name[1:] for claim in found if claim.holds is holds]:
            lines.append(f"{title} from Frazin (2013): {'; '.join(names)}.")
    # Names and notes are the user's text, which must not move the cursor or start a line of its own.
    return ["".join(c if c.isprintable() else " " for c in line) for line in lines + warnings]


def _verdicts(subject: Subject) -> Iterator[Verdict]:
    yield from findings(subject)
    yield from troubles(subject)
    if "summary" in subject.files:
        yield from (verdict for verdict in checks(subject) if verdict.alarming)
