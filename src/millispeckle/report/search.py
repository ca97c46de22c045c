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
    "delta_mag": "Δmag",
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
    for kind in ("source", "candidate") if "epoch_mjd" in data else ():
        yield from _on_sky(data, kind)
    if "completeness" in subject.files:
        yield from _completeness(subject.files["completeness"])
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


def _on_sky(data: xr.Dataset, kind: str) -> Iterator[Verdict]:
    """What a paper quotes of each source."""
    for index in range(min(data.sizes.get(kind, 0), _MOST_NAMED)):
        one = data.isel({kind: index})
        if np.isfinite(one[f"{kind}_x_sigma"]):
            mas, angle = (_measured(one, kind, name) for name in ("separation_mas", "position_angle"))
            faint = f", and Δmag {_measured(one, kind, 'delta_mag')}" if "channel" not in one.dims else ""
            headline = f"{kind.capitalize()} {index} lies at {mas} mas and {angle}° east of north{faint},"
            yield Verdict("result", headline, f"on MJD {float(data['epoch_mjd']):.3f}.")


def _measured(one: xr.Dataset, kind: str, name: str) -> str:
    return with_error(one[f"{kind}_{name}"], one[f"{kind}_{name}_sigma"])


def _completeness(data: xr.Dataset) -> Iterator[Verdict]:
    limit, kept = data["contrast_95"].values, data["throughput"].values
    if np.isfinite(limit).any():
        best = np.nanargmin(limit)
        yield Verdict(
            "result",
            f"95% of injected companions are found from a contrast of {number(limit[best], 2)} on,",
            f"at {number(data['separation'][best], 2)} λ/D. "
            f"The throughput is {kept.min():.2f} to {kept.max():.2f}.",
        )


def tables(subject: Subject) -> Iterator[Table]:
    """The listed sources and the candidates, with a row for each channel; and each sequence's contrasts."""
    data = subject.files.get("scan")
    if data is None or not is_sound(data):
        return
    angle = "is east of north" if "epoch_mjd" in data else "runs from +y towards −x"
    note = f"Fluxes are in {subject.experiment.flux_unit}, and errors are 1σ. The position angle {angle}."
    for kind, title in (("source", "Listed sources"), ("candidate", "Candidates")):
        names, rows = [name for name in _COLUMNS if f"{kind}_{name}" in data], []
        for index in range(data.sizes.get(kind, 0)):
            for channel in data["channel"].values if "channel" in data.dims else [None]:
                one = data.isel({kind: index}).sel({} if channel is None else {"channel": channel})
                label = f"{index}" if channel is None else f"{index}, {channel:g} nm"
                rows.append(
                    [label, number(one[f"{kind}_snr"]), *(_measured(one, kind, name) for name in names)]
                )
        if rows:
            yield Table(
                title, [kind.capitalize(), "Signal-to-noise", *map(_COLUMNS.__getitem__, names)], rows, note
            )
    if "sequence" in data.dims and (count := data.sizes["candidate"]):
        each = [(name, data.sel(sequence=name), "sequence") for name in data["sequence"].values.tolist()]
        rows = [
            [name, *(_measured(one.isel(candidate=index), kind, "contrast") for index in range(count))]
            for name, one, kind in [*each, ("All together", data, "candidate")]
        ]
        yield Table(
            "Contrast in each sequence", ["Sequence", *(f"Candidate {one}" for one in range(count))], rows
        )
    if (trials := subject.files.get("completeness")) is not None:
        rings = [trials.isel(separation=index) for index in range(trials.sizes["separation"])]
        rows = [
            [
                number(one["separation"]),
                f"{int(one['found'].sum())} of {one['found'].size}",
                *(with_error(one[name], one[f"{name}_sigma"]) for name in ("throughput", "bias")),
                *(number(one[name], 2) for name in ("contrast_50", "contrast_95")),
            ]
            for one in rings
        ]
        header = [
            "Separation (λ/D)",
            "Found",
            "Throughput",
            "Bias (σ)",
            "Half are found at",
            "95% are found at",
        ]
        yield Table("Injected companions", header, rows, "The last two are contrasts.")
