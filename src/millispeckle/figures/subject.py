"""An experiment's result files, and what both the figures and the report read off them."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.figures import paper
from millispeckle.files.netcdf import open_result
from millispeckle.statistics.parameters import mode_name
from millispeckle.statistics.quality import Quality, grade

FLUX_UNIT = "photons/frame"
_GROUPS = {"flux": "flux", "a": "coefficient", "d": "product", "sky": "sky"}
_SLOPE_RANGE = 4.2  # a factor of four, and room for frame counts that were rounded


@dataclass
class Subject:
    """The files of one experiment, open and lazy, by their names without the suffix."""

    name: str
    files: dict[str, xr.Dataset]
    distance_pc: float | None = None
    _first: dict[str, xr.Dataset] = field(default_factory=dict, repr=False)
    _own: dict[str, xr.Dataset] = field(default_factory=dict, repr=False)

    @property
    def summary(self) -> xr.Dataset:
        return self.files["summary"]

    @property
    def attrs(self) -> dict[str, Any]:
        """Those of the first file."""
        return next(iter(self.files.values())).attrs

    @cached_property
    def experiment(self) -> Experiment:
        """The settings that the first file was made with."""
        return Experiment.from_dict(json.loads(self.attrs["experiment"]))

    @property
    def estimators(self) -> list[str]:
        return [str(name) for name in self.summary["estimator"].values]

    @property
    def lead(self) -> str:
        """The estimator to show where there is room for one: as in aberration.fits."""
        return "exact" if "exact" in self.estimators else self.estimators[0]

    @property
    def synthetic(self) -> bool:
        """Whether the wavefronts were generated."""
        return bool(self.summary.attrs.get("synthetic"))

    @cached_property
    def pupil(self) -> Array:
        """The pupil's intensity transmission."""
        pupil = next(file["pupil"] for file in self.files.values() if "pupil" in file)
        return (pupil.isel(estimator=0) if "estimator" in pupil.dims else pupil).values

    def without_piston(self, phase: Array) -> Array:
        """A map less its mean over the pupil, and NaN outside it."""
        return np.where(self.pupil > 0, phase - np.average(phase, weights=self.pupil), np.nan)

    def rms(self, phase: Array) -> float:
        """Over the pupil, without piston."""
        return float(np.sqrt(np.nansum(self.pupil * self.without_piston(phase) ** 2) / self.pupil.sum()))

    def of(self, estimator: str) -> xr.Dataset:
        """The summary of one estimator, with only the parameters that it has."""
        if estimator not in self._own:  # so that each variable is read only once
            summary = self.summary.sel(estimator=estimator)
            own = np.flatnonzero(summary["fitted"].values)
            self._own[estimator] = summary.isel(parameter=own, parameter_2=own)
        return self._own[estimator]

    def first_fit(self, estimator: str) -> xr.Dataset:
        """Realization 0, to which the maps and the covariance belong."""
        if estimator not in self._first:
            self._first[estimator] = self.of(estimator).isel(realization=0)
        return self._first[estimator]

    def grade(self, estimator: str) -> Quality:
        """Of all its realizations together."""
        return grade(self.of(estimator), self.experiment, estimator)

    def sound(self, estimator: str) -> bool:
        """Whether its first fit converged and describes the data, and is no lucky one among poor fits."""
        return is_sound(self.first_fit(estimator)) and not self.grade(estimator).withheld

    @property
    def search_mends(self) -> bool:
        """Whether a search found sources, and describes the data with them."""
        scan = self.files.get("scan")
        return scan is not None and is_sound(scan) and bool(scan.sizes["candidate"])

    def from_search(self, estimator: str) -> bool:
        """Whether its fit is the search's last, whose candidates follow the listed sources."""
        if not {"summary", "scan"} <= self.files.keys() or "from_search" not in self.summary:
            return False
        return estimator in self.estimators and bool(self.first_fit(estimator)["from_search"] == 1)

    @property
    def pictured(self) -> xr.Dataset:
        """The fit in which to look for a planet: the search's, unless it is poor."""
        scan = self.files.get("scan")
        return scan if scan is not None and is_sound(scan) else self.first_fit(self.lead)

    @property
    def shows_planet(self) -> bool:
        """Whether that fit may be shown as a result."""
        return "snr" in self.pictured or self.sound(self.lead)

    @property
    def found(self) -> list[tuple[float, float]]:
        """Where that fit has sources."""
        fit = self.pictured
        kind, known = ("candidate", self.experiment.fit_sources or ()) if "snr" in fit else ("source", ())
        places = zip(fit[f"{kind}_x"].values.tolist(), fit[f"{kind}_y"].values.tolist(), strict=True)
        return [*((point.x, point.y) for point in known), *places]

    @cached_property
    def case(self) -> paper.Repeated | paper.Leaking | None:
        """Which of the paper's experiments this is."""
        return paper.recognise(self.experiment, int(self.summary.attrs["frames"]))

    @property
    def distance(self) -> float:
        """From the first source to the first fitted position, in λ/D."""
        source = self.experiment.sources[0]
        return math.dist((source.x, source.y), self.experiment.fitted_positions[0])

    def flaw(self, estimator: str) -> str:
        """In a few words, why its first fit is not to be trusted; or nothing."""
        if not self.first_fit(estimator)["converged"]:
            return Quality.FAILED
        if self.grade(estimator) is Quality.DELIBERATE:
            return Quality.DELIBERATE
        return "" if self.sound(estimator) else "poor fit"

    def label(self, estimator: str) -> str:
        """The estimator's name, with any flaw."""
        return f"{estimator} ({flaw})" if (flaw := self.flaw(estimator)) else estimator

    def corrects(self, estimator: str) -> bool:
        """Whether this estimator allows for the sensor's error."""
        return self.experiment.corrected_sensor(estimator) is not None


@contextmanager
def subjects(results: Path, names: Iterable[str], inputs: Iterable[str]) -> Iterator[list[Subject]]:
    """Open `inputs`, which are paths from the `results` folder, for the experiments of these names."""
    opened = {name: Subject(name, {}) for name in names}
    with ExitStack() as stack:
        for path in map(PurePosixPath, inputs):
            opened[str(path.parent)].files[path.stem] = stack.enter_context(open_result(results / path))
        yield list(opened.values())


def is_sound(fit: xr.Dataset) -> bool:
    """Whether one fit, or a search, converged and describes the data."""
    return bool(fit["converged"] and fit["good_fit"])


def converged(summary: xr.Dataset) -> int:
    """How many realizations one estimator's statistics run over."""
    return summary.sizes["realization"] - int(summary["failed"])


def groups(dataset: xr.Dataset) -> Array:
    """For each parameter: flux, coefficient, product, sky or other."""
    names = dataset["parameter"].values
    return np.array([_GROUPS.get(str(name).partition("_")[0], "other") for name in names], str)


def only(dataset: xr.Dataset, group: str) -> xr.Dataset:
    """The parameters of one group."""
    return dataset.isel(parameter=np.flatnonzero(groups(dataset) == group))


def parameter_labels(dataset: xr.Dataset) -> list[str]:
    """The parameters' names, with each coefficient under the name of its mode."""

    def label(name: str) -> str:
        if not (match := re.fullmatch(r"([ab])_\d+(.*)", name)):
            return name
        return mode_name(dataset, name) + match[2].replace("_", " ") + " downstream" * (match[1] == "b")

    return [label(str(name)) for name in dataset["parameter"].values]


def skewness(values: Array) -> float:
    """NaN where they do not vary."""
    return float(np.mean((values - values.mean()) ** 3) / (values.std() ** 3 or np.nan))


def slope(frames: Array, sigma: Array) -> float:
    """d log σ / d log T over the last factor of four in T, or NaN. A variance ∝ 1/T gives -0.5."""
    with np.errstate(divide="ignore", invalid="ignore"):
        x, y = np.log(frames), np.log(sigma)
    used = np.flatnonzero(np.isfinite(y) & (frames * _SLOPE_RANGE >= frames.max()))
    return float((y[used[-1]] - y[used[0]]) / (x[used[-1]] - x[used[0]])) if len(used) > 1 else np.nan
