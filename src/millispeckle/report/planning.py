"""What a forecast and a sweep say."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from millispeckle.config.sweep import shown
from millispeckle.figures.subject import FLUX_UNIT, Subject
from millispeckle.report.text import MISSING, MOST_ROWS, Table, Verdict, counted, listed, number
from millispeckle.statistics.quality import Quality
from millispeckle.statistics.sweep import headline, keys_of
from millispeckle.units import delta_mag

_COLUMNS = {
    "flux": "Mean flux",
    "flux_sigma": "Analytic σ",
    "flux_sd": "Scatter",
    "contrast_limit": "5σ contrast",
    "delta_mag": "5σ Δmag",
    "coefficient_sigma": "σ of a coefficient (rad)",
    "star_photons": "Star",
}


def verdicts(subject: Subject) -> Iterator[Verdict]:
    if (forecast := subject.files.get("forecast")) is not None:
        yield from _forecast(subject, forecast)
    if (sweep := subject.files.get("sweep")) is not None:
        yield from _sweep(sweep)
    if (data := subject.files.get("forecast", sweep)) is not None and "sensor_error" in data:
        share = float(data["sensor_error"].mean())
        said = {0: "It takes the sensor as perfect.", 1: "It includes the sensor's error."}
        detail = "Light that the model lacks is not in it, and can set a floor. " + (
            "A real sensor costs a factor of two or more; set `sensor` to include it." * (share < 1)
        )
        yield Verdict(
            "note",
            said.get(int(share) if share in said else -1, "Only some points include the sensor's error."),
            detail,
        )


def _limit(contrast: float) -> str:
    return f"{number(contrast, 2)}, or {delta_mag(contrast):.1f} mag"


def _forecast(subject: Subject, data: xr.Dataset) -> Iterator[Verdict]:
    plan, limit = subject.experiment.forecast, data["contrast_5sigma"].values
    assert plan is not None
    if len(limit):
        best, mas = np.nanargmin(limit), subject.experiment.mas_per_lambda_over_d
        where = float(data["separation"][best])
        detail = f"at {number(where, 2)} λ/D" + (f" ({where * mas:.0f} mas)" if mas else "")
        yield Verdict(
            "result",
            f"Forecast for {plan.hours:g} h on a star of {plan.band} = {plan.magnitude:g}: "
            f"the 5σ contrast reaches {_limit(limit[best])},",
            f"{detail}.",
            aside=f"The star gives {number(data['star_flux'])} {FLUX_UNIT}. The bound of "
            f"{counted(int(data['short_frames']), 'frame')} is scaled to {number(data['camera_frames'])}.",
        )


def _sweep(sweep: xr.Dataset) -> Iterator[Verdict]:
    (data, place), keys = headline(sweep), keys_of(sweep)
    what = f"{counted(sweep['star_photons'].size, 'point')} over {listed(keys)}."
    limits = data["contrast_limit"].values[np.isfinite(data["contrast_limit"].values)] if place else []
    detail = (
        f"At {place}, the 5σ contrast runs from {_limit(max(limits))}, to {_limit(min(limits))}."
        if len(limits)
        else ""
    )
    yield Verdict("result", what, detail)
    if "quality" in sweep and (poor := int(sweep["quality"].isin([Quality.POOR, Quality.FAILED]).sum())):
        detail = "They give no numbers. `warnings` in each point's summary.nc says why."
        yield Verdict("warning", f"Fits are poor or failed at {poor:,} of the points and estimators.", detail)


def tables(subject: Subject) -> Iterator[Table]:
    """A sweep's points."""
    if (sweep := subject.files.get("sweep")) is None:
        return
    data, place = headline(sweep)
    labels = [*keys_of(sweep), *["estimator"] * (sweep.sizes["estimator"] > 1)]
    data = data.assign(delta_mag=delta_mag(data["contrast_limit"])) if place else data
    names = [name for name in _COLUMNS if name in data and data[name].notnull().any()]
    frame = data[[*names, *data.keys() & {"quality"}]].expand_dims(
        [] if "estimator" in data[names].dims else ["estimator"]
    )
    frame = frame.to_dataframe([*keys_of(sweep), "estimator"]).reset_index()
    rows = [
        [
            *(shown(row[key]) for key in labels),
            *[row["quality"] or MISSING for _ in data.keys() & {"quality"}],
            *(number(row[name]) for name in names),
        ]
        for row in frame[:MOST_ROWS].to_dict("records")
    ]
    header = [*labels, *["Quality"] * ("quality" in data)]
    note = (
        f"At {place}. " * bool(place)
        + f"Fluxes are in {subject.experiment.flux_unit}. sweep.csv holds every row."
    )
    yield Table("The points", [*header, *map(_COLUMNS.__getitem__, names)], rows, note, len(header))
