"""The summaries of all experiments as one table."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from millispeckle.config.experiment import Experiment
from millispeckle.statistics.parameters import mode_name, unit
from millispeckle.statistics.quality import grade, mostly_good

NUMBERS = ("truth", "mean", "sd", "sigma_analytic", "ratio", "ratio_low", "ratio_high")
_WORDS = ("unit", "mode_name", "quality", "good_fit", "likeliest_cause")
COLUMNS = ("experiment", "estimator", "parameter", *NUMBERS, *_WORDS)


def rows(summaries: Mapping[str, xr.Dataset]) -> Iterator[list[str]]:
    """A row for each experiment, estimator and parameter of that estimator. An undefined number is empty."""
    for label, summary in summaries.items():
        experiment = Experiment.from_dict(json.loads(summary.attrs["experiment"]))
        for estimator in map(str, summary["estimator"].values):
            own = summary.sel(estimator=estimator)
            own = own.isel(parameter=np.flatnonzero(own["fitted"].values))
            flags = [str(grade(own, experiment, estimator)), str(mostly_good(own)).lower(), _cause(own)]
            numbers = np.stack([own[name].values for name in NUMBERS], axis=-1)
            for name, values in zip(map(str, own["parameter"].values), numbers, strict=True):
                cells = ["" if np.isnan(value) else repr(float(value)) for value in values]
                meaning = [
                    unit(name).replace("photons/frame", experiment.flux_unit),
                    as_text(mode_name(own, name)),
                ]
                yield [as_text(label), estimator, name, *cells, *meaning, *flags]


def _cause(fits: xr.Dataset) -> str:
    """The key that most diagnoses name."""
    named = Counter(filter(None, fits["likeliest_cause"].values)) if "likeliest_cause" in fits else Counter()
    return str(max(named, key=named.__getitem__, default=""))


def as_text(name: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
