"""What the search for sources found."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from millispeckle.figures.subject import Subject, is_sound
from millispeckle.report.text import (
    Table,
    Verdict,
    counted,
    listed,
    number,
    percent,
    position,
    sentence,
    with_error,
)
from millispeckle.statistics.quality import is_diagnosis, misfits

_MOST_NAMED = 4
_COLUMNS = {
    "x": "x (λ/D)",
    "y": "y (λ/D)",
    "separation": "Separation (λ/D)",
    "separation_mas": "Separation (mas)",
    "position_angle": "Position angle (°)",
    "flux": "Flux",
    "contrast": "Contrast",
}


def on_purpose(subject: Subject) -> list[str]:
    """What a simulation keeps from its search, besides the sources that it is there to find."""
    return misfits(subject.experiment.model_copy(update={"sources": ()}), "exact")


def _diagnosis(subject: Subject, data: xr.Dataset) -> Verdict:
    headline = "Its peaks may be the model's error, so none is given."
    if causes := on_purpose(subject):
        return Verdict("deliberate", f"The search is a deliberate misfit: {'; '.join(causes)}.", headline)
    lines = [line for line in str(data["warnings"].item()).splitlines() if is_diagnosis(line)]
    why = " ".join(sentence(line.partition(": ")[2]) for line in lines)
    state = "is poor" if data["converged"] else "did not converge"
    return Verdict("poor fit", f"The search's fit {state}. {headline}", why)


def verdicts(subject: Subject) -> Iterator[Verdict]:
    """The candidates, and how faint a source could have been found."""
    if (data := subject.files.get("scan")) is None:
        return
    if not is_sound(data):
        yield _diagnosis(subject, data)
        return
    count, found = data.sizes["candidate"], data["candidates_found"].values
    places = [_candidate(data.isel(candidate=index), subject.experiment.flux_unit) for index in range(count)]
    aside = (
        f"Noise alone passes the threshold of {number(data['threshold'])}σ in "
        f"{percent(data['false_alarm'], 1)} of such maps."
    )
    if len(found) > 1:
        spread = (
            f"{found.min()} each" if found.min() == found.max() else f"from {found.min()} to {found.max()}"
        )
        aside += f" This is realization 0; the {len(found):,} realizations give {spread}."
    headline = (
        f"The search finds {counted(count, 'candidate')}:" if count else "The search finds no candidate."
    )
    yield Verdict("result", headline, f"{listed(places, _MOST_NAMED)}." * bool(count), aside=aside)
    limit, separation = data["contrast_5sigma"].values, data["separation"].values
    if np.isfinite(limit).any():
        best = np.nanargmin(limit)
        headline = f"The 5σ contrast reaches {number(limit[best], 2)},"
        yield Verdict("result", headline, f"at {number(separation[best], 2)} λ/D.")


def _candidate(one: xr.Dataset, unit: str) -> str:
    place = position(*(round(float(one[f"candidate_{axis}"]), 2) for axis in "xy"))
    flux = (
        f" with {with_error(one['candidate_flux'], one['candidate_flux_sigma'])} {unit}"
        if "channel" not in one.dims
        else ""
    )
    return f"{place} λ/D{flux} at {number(one['candidate_snr'])}σ"


def tables(subject: Subject) -> Iterator[Table]:
    """The candidates, where there are any. With channels, each has a row for each."""
    data = subject.files.get("scan")
    if data is None or not (is_sound(data) and data.sizes["candidate"]):
        return
    names = [name for name in _COLUMNS if f"candidate_{name}" in data]
    channels = data["channel"].values if "channel" in data.dims else [None]

    def row(candidate: int, channel: float | None) -> list[str]:
        one: xr.Dataset = data.isel(candidate=candidate).sel({} if channel is None else {"channel": channel})
        label = f"{candidate}" if channel is None else f"{candidate}, {channel:g} nm"
        cells = [with_error(one[f"candidate_{name}"], one[f"candidate_{name}_sigma"]) for name in names]
        return [label, number(one["candidate_snr"]), *cells]

    rows = [row(candidate, channel) for candidate in range(data.sizes["candidate"]) for channel in channels]
    unit = subject.experiment.flux_unit
    note = f"Fluxes are in {unit}, and errors are 1σ. The position angle runs from +y towards −x."
    yield Table("Candidates", ["Candidate", "Signal-to-noise", *map(_COLUMNS.__getitem__, names)], rows, note)
