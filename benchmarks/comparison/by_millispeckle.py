"""The search's plain map, with its defaults. It is told the optics as they were meant to be."""

import warnings

import millispeckle as ms
from benchmarks.comparison.observation import SPAN_DEG, Observation
from benchmarks.comparison.scoring import PLACES, Reduction
from benchmarks.unexplained.night import told
from millispeckle.arrays import Array


def _search(observation: Observation) -> dict[str, Array]:
    experiment = ms.Experiment.from_dict(told(SPAN_DEG) | {"scan": {"max_candidates": 0}})
    with warnings.catch_warnings(action="ignore", category=ms.FitWarning):
        flux = ms.scan(observation.frames(), observation.record(), experiment)["flux"]
    return {"defaults": flux.sel(x=PLACES.real, y=PLACES.imag, method="nearest").values.diagonal()}


REDUCTIONS: list[Reduction] = [_search]
