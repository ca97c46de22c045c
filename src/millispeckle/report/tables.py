"""The tables of one experiment."""

from collections.abc import Iterator

import numpy as np

from millispeckle.figures.subject import Subject, converged, groups, parameter_labels
from millispeckle.report.findings import value
from millispeckle.report.fluxes import fluxes
from millispeckle.report.text import MISSING, MOST_ROWS, Table, number, percent, with_error
from millispeckle.statistics.quality import Quality, mostly_good

_ANSWERS = {1: "yes", 0: "no", -1: "not tested"}


def tables(subject: Subject) -> Iterator[Table]:
    """Those that have any rows. None holds the estimates of a poor fit."""
    shown = [name for name in subject.estimators if not subject.grade(name).withheld]
    parts = [
        *[_fluxes(subject)] * bool(shown),
        *([] if subject.experiment.alone else [_fits(subject)]),
        *(_parameters(subject, name) for name in shown),
    ]
    return (_without_empty_columns(table) for table in parts if table.rows)


def _fluxes(subject: Subject) -> Table:
    rows = [
        [
            name + f" ({flux.quality})" * (flux.quality is Quality.DELIBERATE),
            flux.place,
            flux.channel or MISSING,
            number(flux.truth),
            value(flux),
            number(flux.sigma, 2) if flux.fits > 1 and not flux.doubtful else MISSING,
            MISSING if flux.doubtful else with_error(flux.contrast, flux.contrast_spread),
        ]
        for name in subject.estimators
        for flux in fluxes(subject, name)
    ]
    where = "on the camera" if subject.experiment.alone else "through the pupil"
    several = subject.summary.sizes["realization"] > 1
    note = f"Fluxes are in {subject.experiment.flux_unit} {where}, and contrast is flux over the star's. "
    note += "Each is the mean of the fits that converged, and ± their scatter. " if several else "± is 1σ. "
    note += "A fit with a poor χ² has no ±." * any("±" not in row[4] for row in rows)
    header = ["Estimator", "Position (λ/D)", "Channel (nm)", "Truth", "Flux", "Error bar", "Contrast"]
    return Table("Fluxes", header, rows[:MOST_ROWS], note + _left_out(len(rows)), labels=2)


def _fits(subject: Subject) -> Table:
    rows = []
    for name in subject.estimators:
        data = subject.of(name)
        total = data.sizes["realization"]
        verdicts = [
            _ANSWERS[int(data[key])] if total > 1 else MISSING for key in ("variance_agrees", "unbiased")
        ]
        rows.append(
            [
                name,
                str(subject.grade(name)),
                f"{data.sizes['parameter']:,}",
                f"{converged(data):,} of {total:,}",
                f"{int(data['good_fit'].sum()):,} of {total:,}",
                number(np.median(data["chi2_reduced"].values), 4),
                number(np.median(data["residual_chi2"].values)),
                *verdicts,
            ]
        )
    header = ["Estimator", "Quality", "Unknowns", "Converged", "Good fit", "Reduced χ²", "Residual χ²"]
    note = "Both χ² are near 1 for a good fit. The second is that of the residual image."
    note += " They are medians." * (subject.summary.sizes["realization"] > 1)
    return Table("Fits", [*header, "Scatter agrees", "Unbiased"], rows, note, labels=2)


def _parameters(subject: Subject, estimator: str) -> Table:
    data = subject.of(estimator)
    data = data.isel(parameter=np.flatnonzero(~np.isin(groups(data), ("product", "sky"))))
    total = data.sizes["parameter"]
    data = data.isel(parameter=slice(MOST_ROWS))
    names = [str(name) for name in data["parameter"].values]
    low, high = data["ratio_low"].values, data["ratio_high"].values
    single = converged(data) == 1
    errors = data["sigma_analytic" if single else "sd"].values * (1 if mostly_good(data) else np.nan)
    columns = {
        "Parameter": names,
        "Mode": [label if label not in names else MISSING for label in parameter_labels(data)],
        "Truth": map(number, data["truth"].values),
        "Estimate": map(with_error, data["mean"].values, errors),
        "Analytic σ": [MISSING if single else number(sigma) for sigma in data["sigma_analytic"].values],
        "Scatter / σ": map(number, data["ratio"].values),
        "95% interval": [
            f"{a:.2f} to {b:.2f}" if a >= 0 else MISSING for a, b in zip(low, high, strict=True)
        ],
        "Bias (standard errors)": [number(bias, 2) for bias in data["bias_se"].values],
        "95% coverage": [MISSING if single else percent(share) for share in data["coverage_95"].values],
    }
    note = (
        f"Fluxes are in {subject.experiment.flux_unit}, coefficients in rad and sources' positions in λ/D. "
    )
    note += "Errors are the analytic σ. " if single else "An estimate is the mean ± the scatter. "
    note += "summary.csv also holds any products and sky cells." + _left_out(total)
    mark = ", a deliberate misfit" * (subject.grade(estimator) is Quality.DELIBERATE)
    rows = list(zip(*columns.values(), strict=True))
    return Table(f"Parameters of {estimator}{mark}", list(columns), rows, note, labels=2, folded=True)


def _left_out(total: int) -> str:
    return f" These are the first {MOST_ROWS} of {total:,} rows; see summary.csv." * (total > MOST_ROWS)


def _without_empty_columns(table: Table) -> Table:
    kept = [index for index, cells in enumerate(zip(*table.rows, strict=True)) if set(cells) != {MISSING}]
    header, *rows = ([row[index] for index in kept] for row in (table.header, *table.rows))
    return Table(table.title, header, rows, table.note, sum(i < table.labels for i in kept), table.folded)
