"""An estimator's fluxes, as the verdicts and the tables both give them."""

from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array
from millispeckle.figures.subject import Subject, only
from millispeckle.report.text import position
from millispeckle.statistics.quality import Quality, mostly_good, usable


@dataclass(frozen=True)
class Flux:
    """One source in one channel, over the fits that converged."""

    place: str
    channel: str
    """The wavelength in nm; empty where there are no channels."""
    fits: int
    quality: Quality
    doubtful: bool
    """Most of those fits failed the test of goodness."""
    truth: float
    value: float
    spread: float
    """The scatter of several fits, or the error bar of one."""
    sigma: float
    """The mean error bar."""
    contrast: float
    contrast_spread: float


def fluxes(subject: Subject, estimator: str) -> list[Flux]:
    """Source by source, and within each, channel by channel. A search's candidates are not among them."""
    data = subject.of(estimator).isel(source=slice(len(subject.experiment.fitted_positions)))
    good, sources = usable(data), data.sizes["source"]
    if not sources:
        return []
    channels = [f"{value:g}" for value in data["channel"].values] if "channel" in data.dims else [""]
    count, shape = int(good.sum()), (sources, len(channels))

    def mean(name: str) -> Array:
        return data[name].values[good].mean(axis=0) if count else np.full(data[name].shape[1:], np.nan)

    def spread(name: str) -> Array:
        return data[name].values[good].std(axis=0, ddof=1) if count > 1 else mean(f"{name}_sigma")

    truth = only(data, "flux")["truth"].values.reshape(len(channels), -1).T[:sources]
    columns = [truth, mean("flux"), spread("flux"), mean("flux_sigma"), mean("contrast"), spread("contrast")]
    numbers = np.stack([column.reshape(shape) for column in columns], axis=-1)
    places = zip(mean("source_x"), mean("source_y"), strict=True)
    given = subject.grade(estimator).withheld
    trust = count, subject.grade(estimator), not mostly_good(data)
    return [
        Flux(position(x, y), channel, *trust, *numbers[source, column].tolist())
        for source, (x, y) in enumerate(subject.experiment.fitted_positions if given else places)
        for column, channel in enumerate(channels)
    ]
