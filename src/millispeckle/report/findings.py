"""What an experiment found; or, where its fit is poor, the diagnosis in place of any number."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from millispeckle.figures.subject import FLUX_UNIT, Subject
from millispeckle.report import budget, planning, search
from millispeckle.report.fluxes import Flux, fluxes
from millispeckle.report.text import Verdict, listed, number, sentence, with_error
from millispeckle.statistics.quality import Quality, is_diagnosis, misfits

_MOST_FLUXES = 4


def findings(subject: Subject) -> Iterator[Verdict]:
    """Of the search and of the fits. Candidates go first, as the fits may lack them."""
    parts = [_of_fits(subject) if "summary" in subject.files else (), search.verdicts(subject)]
    return chain(
        *(reversed(parts) if subject.search_mends else parts),
        budget.allowances(subject),
        planning.verdicts(subject),
    )


def _of_fits(subject: Subject) -> Iterator[Verdict]:
    """The leading estimator's fluxes and aberration, and the estimators that give none."""
    grades = {name: subject.grade(name) for name in subject.estimators}
    reasons: dict[tuple[str, ...], list[str]] = {}
    for name in sorted(grades, key=lambda name: name != subject.lead):
        if grades[name] in (Quality.POOR, Quality.DELIBERATE) and not subject.from_search(name):
            reasons.setdefault(tuple(misfits(subject.experiment, name)), []).append(name)
    excuses = {names[0]: _excuse(subject, names, causes) for causes, names in reasons.items()}
    if subject.lead in excuses:
        yield excuses.pop(subject.lead)
    if not grades[subject.lead].withheld:
        yield from _fluxes(subject)
    yield from _light(subject)
    yield from excuses.values()


def _excuse(subject: Subject, names: list[str], causes: tuple[str, ...]) -> Verdict:
    if causes:
        return Verdict("deliberate", f"Deliberate misfit of {listed(names)}:", f"{'; '.join(causes)}.")
    also = f"The fits of {listed(names[1:])} are poor too." if names[1:] else ""
    return replace(_diagnosis(subject, names[0]), aside=also)


def _diagnosis(subject: Subject, estimator: str) -> Verdict:
    """Why an estimator's fits are poor."""
    if subject.search_mends:
        detail = "So it gives no result. To get one, add their positions to `fit_sources`."
        return Verdict("note", f"The {estimator} fit leaves out the search's candidates.", detail)
    data = subject.of(estimator)
    lines = (line for text in data["warnings"].values for line in str(text).splitlines())
    why = next(filter(is_diagnosis, lines), "The model does not describe the data")
    total = data.sizes["realization"]
    who = f"The {estimator} fit is poor, and gives"
    if total > 1:
        who = f"{total - int(data['good_fit'].sum()):,} of {total:,} {estimator} fits are poor, so they give"
    return Verdict("poor fit", f"{who} no result.", sentence(why.removeprefix(f"{estimator}: ")))


def _fluxes(subject: Subject) -> Iterator[Verdict]:
    found = {name: fluxes(subject, name) for name in subject.estimators}
    lead = found.pop(subject.lead)
    for place, flux in enumerate(lead[:_MOST_FLUXES]):
        others = [f"{name} {value(own[place])}{_mark(own[place], flux)}" for name, own in found.items()]
        also = f"Other estimators: {'; '.join(others)}." if others else ""
        yield replace(_flux(subject.lead, flux, subject.experiment.flux_unit), aside=also)
    if len(lead) > _MOST_FLUXES:
        yield Verdict("note", f"These are {_MOST_FLUXES} of {len(lead):,} fluxes; summary.csv holds all.")


def _mark(flux: Flux, lead: Flux) -> str:
    return f" ({flux.quality})" * (flux.quality is Quality.DELIBERATE and lead.quality is not flux.quality)


def value(flux: Flux) -> str:
    """With its error, where that means anything."""
    if flux.quality.withheld:
        return "poor fit" if flux.fits else "not converged"
    return number(flux.value) if flux.doubtful else with_error(flux.value, flux.spread)


def _flux(estimator: str, flux: Flux, unit: str) -> Verdict:
    where = f"Flux at {flux.place} λ/D{flux.channel and f' and {flux.channel} nm'}"
    truth = f"; the truth is {flux.truth:g}" * bool(np.isfinite(flux.truth))
    origin = f"Mean and scatter of {flux.fits:,} {estimator} fits"
    if flux.quality is Quality.DELIBERATE:
        origin = f"Mean of {flux.fits:,} {estimator} fits" if flux.doubtful else origin
        origin = origin if flux.fits > 1 else f"One {estimator} fit"
        return Verdict("deliberate", f"{where}: {value(flux)} {unit}{truth}.", f"{origin}.")
    if flux.fits == 1:
        origin = f"One {estimator} fit and its 1σ error"
        origin += f", {number(flux.value / flux.spread, 2)}σ from zero" if flux.spread > 0 else ""
    detail = f"Contrast {with_error(flux.contrast, flux.contrast_spread)}. {origin}{truth}."
    return Verdict("result", f"{where}: {value(flux)} {unit}.", detail)


def _light(subject: Subject) -> Iterator[Verdict]:
    """What only the first realization holds."""
    if not subject.sound(subject.lead):
        return
    fit = subject.first_fit(subject.lead)
    first = " This is realization 0." * (subject.summary.sizes["realization"] > 1)
    if "sky" in fit:
        headline = f"Extended emission: {number(fit['sky'].sum())} {FLUX_UNIT}"
        yield Verdict("result", headline, f"in all cells and any channels together.{first}")
    if subject.experiment.aberration.modes and not (first or subject.experiment.alone):
        rms = number(subject.rms(fit["aberration_nm"].values))
        yield Verdict("result", f"Static aberration: {rms} nm rms", "within the fitted modes.")
