"""What the fluxes' error bars are made of, and what a fit allowed for. Older files say neither."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.figures.subject import FLUX_UNIT, Subject, is_sound
from millispeckle.report.text import MOST_ROWS, Table, Verdict, number, position

_PARTS = {"photon": "Photons", "sensor": "Sensor", "unexplained": "Unexplained light"}
_OPEN_ROWS = 12


def _search(subject: Subject) -> xr.Dataset | None:
    scan = subject.files.get("scan")
    return scan if scan is not None and is_sound(scan) else None


def _fit(subject: Subject) -> xr.Dataset | None:
    """The leading estimator's first, with only the sources that the config lists."""
    if "summary" not in subject.files or not subject.sound(subject.lead):
        return None
    return subject.first_fit(subject.lead).isel(source=slice(len(subject.experiment.fitted_positions)))


def _first(subject: Subject) -> str:
    several = "summary" in subject.files and subject.summary.sizes["realization"] > 1
    return " This is realization 0." * several


def allowances(subject: Subject) -> Iterator[Verdict]:
    """A sentence for unexplained light and one for a drift, where a fit found them."""
    fits = {"The search": _search(subject)}
    if (own := _fit(subject)) is not None and not subject.from_search(subject.lead):
        fits[f"The {subject.lead} fit"] = own
    for who, fit in fits.items():
        if fit is None:
            continue
        if (light := float(fit.get("unexplained_rms", 0))) > 0:
            detail = f"{number(light, 2)} {FLUX_UNIT} rms in a pixel. The error bars include it."
            yield Verdict("note", f"{who} allows for light that its model lacks:", detail + _first(subject))
        if (drift := float(fit.get("drift_rms", 0))) > 0:
            nm = drift * subject.experiment.wavelength_nm / (2 * np.pi)
            detail = f"{number(nm, 2)} nm rms, or {number(drift, 2)} rad."
            yield Verdict("note", f"{who} follows a drift of the aberration:", detail + _first(subject))


def _budgets(subject: Subject) -> Iterator[tuple[str, Array]]:
    """For each source or candidate and each channel, its name and the parts of its error bar."""
    for kind, prefix, fit in (("source", "", _fit(subject)), ("candidate", "candidate_", _search(subject))):
        names = [f"{prefix}flux_sigma_{part}" for part in _PARTS]
        if fit is None or not all(name in fit for name in names):
            continue
        channels = [f", {nm:g} nm" for nm in fit["channel"].values] if "channel" in fit.dims else [""]
        parts = np.stack([fit[name].transpose(kind, ...).values for name in names], axis=-1)
        places = zip(fit[f"{kind}_x"].values, fit[f"{kind}_y"].values, parts, strict=True)
        for index, (x, y, own) in enumerate(places):
            label = f"Candidate {index}" if prefix else f"At {position(x, y)} λ/D"
            for channel, sigmas in zip(channels, own.reshape(-1, len(names)), strict=True):
                if sigmas.sum() > 0:
                    yield label + channel, sigmas


def _only_photons(budgets: list[tuple[str, Array]]) -> bool:
    return not any(sigmas[1:].any() for _, sigmas in budgets)


def verdicts(subject: Subject) -> Iterator[Verdict]:
    """In place of the table, where that would have one part."""
    if (budgets := list(_budgets(subject))) and _only_photons(budgets):
        detail = "They have no part from the sensor or from unexplained light."
        yield Verdict(
            "note", "The fluxes' error bars are all photon and read noise.", detail + _first(subject)
        )


def tables(subject: Subject) -> Iterator[Table]:
    """Each part, and its share of the variance."""
    if _only_photons(budgets := list(_budgets(subject))):
        return
    rows = []
    for label, sigmas in budgets[:MOST_ROWS]:
        total = np.linalg.norm(sigmas)
        cells = [f"{number(sigma, 2)} ({(sigma / total) ** 2:.0%})" for sigma in sigmas]
        rows.append([label, number(total, 2), *cells])
    note = (
        "All are 1σ, in the unit of the flux. The parts add in quadrature, and each percentage is a share of "
        f"the variance. Photons include read noise.{_first(subject)}"
    )
    note += f" These are the first {MOST_ROWS} of {len(budgets):,} rows." * (len(budgets) > MOST_ROWS)
    header = ["Flux", "Error bar", *_PARTS.values()]
    yield Table("What the error bars are made of", header, rows, note, folded=len(rows) > _OPEN_ROWS)
