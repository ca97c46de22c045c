"""Fit every peak that might be a source, and then drop those that miss the threshold.

An unfitted source raises its ring's noise with its side lobes, and several can hide one another. So a peak is
judged only once it is fitted, and with it all the others.
"""

import logging
from dataclasses import replace

import numpy as np

from millispeckle.adi.calibrated import Calibrated
from millispeckle.adi.impostors import impostor
from millispeckle.adi.night import Night
from millispeckle.arrays import Array
from millispeckle.config.scan import Scan
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.search.joint import LOCATED

_WORTH_A_FIT = 0.8  # of the threshold for known noise
_MOST_OUTLIERS = 20  # each of which costs a map
_SPARE = 2  # peaks that are fitted beyond `max_candidates`, so that they raise no noise, and are not listed


def search(night: Night, grid: SkyGrid, scan: Scan) -> Calibrated:
    """The last fit, whose sources are the known ones and then the candidates."""
    state = Calibrated(night, grid, night.known_sources())
    sources = state.fit.sources
    located = sources.free | (sources.fluxes > LOCATED * np.sqrt(np.diag(state.covariance)[: len(sources)]))
    if scan.max_candidates and (located != sources.free).any():
        state = Calibrated(night, grid, replace(sources, free=located))
    known, outliers, tried = len(state.fit.sources), 0, np.zeros(len(grid.rows), bool)
    while len(state.fit.sources) - known < scan.max_candidates + _SPARE:
        free = ~(tried | state.near(state.fit.sources.positions, 1).any(axis=1))
        heights = np.where(free, np.nan_to_num(state.prominence), 0)
        if heights.max() <= _WORTH_A_FIT * state.threshold(scan.false_alarm, measured=False):
            break
        peak = _summit(state, int(heights.argmax()), free)
        place = state.night.in_pixels(grid.summit(state.residual_flux / state.formal, peak))
        false = impostor(state.night.fitter, state.fit, place[0]) if night.experiment.fit.outliers else None
        if false is not None and outliers < _MOST_OUTLIERS:
            state, outliers = Calibrated(state.night.without(false), grid, state.fit.sources), outliers + 1
            continue
        tried |= state.near(place, 1)[:, 0]
        tried[peak] = True
        if false is None:
            logging.getLogger("millispeckle").info("fitting a candidate at (%g, %g)", *grid.positions[peak])
            state = Calibrated(
                state.night, grid, state.fit.sources.adding(place[0], state.residual_flux[peak])
            )
    while len(state.fit.sources) > known:
        passed = np.nan_to_num(state.flux / state.sigma) > state.threshold(scan.false_alarm)
        kept = (state.cores & passed[:, None]).any(axis=0) & (state.fit.sources.fluxes > 0)
        kept[:known] = True
        if kept.all():
            break
        state = Calibrated(state.night, grid, state.fit.sources.only(kept))
    return state


def _summit(state: Calibrated, peak: int, free: Array) -> int:
    """The best fit near a peak, which the rings' differing noise may have moved."""
    near = state.near(state.places[[peak]], 1)[:, 0] & free
    return int(np.argmax(np.where(near, np.nan_to_num(state.residual_flux / state.formal), -np.inf)))
