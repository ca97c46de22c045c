"""An experiment's realizations, with their statistics."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import xarray as xr

from millispeckle.errors import FitWarning, warn
from millispeckle.files.netcdf import open_cube, open_plainly, open_result, write_dataset
from millispeckle.fit.truth import true_aberration_nm, true_parameters
from millispeckle.observing.photometry import with_photometry
from millispeckle.pipeline.fit_reading import read_fits
from millispeckle.pipeline.recordings import open_recording
from millispeckle.pipeline.task import Task, by_estimator
from millispeckle.statistics.monte_carlo import FALSE_ALARM
from millispeckle.statistics.quality import is_symptom, misfits
from millispeckle.statistics.stacking import PARAMETER_DIMS, stack_estimators
from millispeckle.statistics.summary import summarise

_MOST_WARNINGS = 3


def aggregate(
    task: Task, fits: Sequence[str], summary: str, theory: Sequence[str] = (), **record: str
) -> None:
    """Write `summary`. Where there is no `theory`, the fits' own mean covariance stands for it."""
    experiment, theories = task.experiment, by_estimator(theory)
    parts: dict[str, xr.Dataset] = {}
    for estimator in experiment.estimators:
        stacked, covariance = read_fits(fits, estimator, experiment.realizations)
        if estimator in theories:
            with open_result(theories[estimator], estimator) as analytic:
                covariance = analytic["covariance"].sel({dim: stacked[dim] for dim in PARAMETER_DIMS}).values
                stacked["sigma_by_frames"] = analytic["sigma_by_frames"].load()
        truth = {} if experiment.observed else true_parameters(experiment, estimator)
        parts[estimator] = summarise(stacked, truth, covariance)
        _pass_on_warnings(estimator, parts[estimator], bool(misfits(experiment, estimator)))
    recording = open_recording(task, **record) if experiment.psf and not experiment.alone else None
    result = with_photometry(stack_estimators(parts), experiment, recording)
    if not experiment.observed:
        attrs = {"long_name": "true static aberration as optical path", "units": "nm"}
        result["aberration_truth_nm"] = (("y", "x"), true_aberration_nm(experiment), attrs)
    result.attrs = task.attrs(
        *record.values(),
        name=task.settings["name"],
        observed=bool(experiment.observed),
        frames=len(
            open_cube(record["observed"], "frames") if experiment.observed else open_recording(task, **record)
        ),
        false_alarm=FALSE_ALARM,
        wavefronts=_source(record["wavefronts"]) if "wavefronts" in record else None,
    )
    write_dataset(result, summary)


def _source(path: str) -> str | None:
    """The wavefronts' entry in the config, as JSON."""
    with open_plainly(path) as file:
        return file.__dict__.get("source")


def _pass_on_warnings(estimator: str, summary: xr.Dataset, deliberate: bool) -> None:
    """A line for each kind of warning, however many realizations gave it; none for a misfit that is meant."""
    count = summary.sizes["realization"]
    if failed := int(summary["failed"]):
        warn(
            f"{estimator}: {failed} of {count} fits did not converge, and are left out of the statistics",
            FitWarning,
        )
    lines = [line for text in np.ravel(summary["warnings"].values) for line in str(text).splitlines()]
    lines = [line for line in lines if not (deliberate and is_symptom(line))]
    kinds = ["".join(filter(str.isalpha, line)) for line in lines]
    for kind, times in Counter(kinds).most_common(_MOST_WARNINGS):
        message = lines[kinds.index(kind)].removeprefix(f"{estimator}: ")
        warn(f"{estimator}, {times} of {count} fits: {message}", FitWarning)
