"""From frames to results."""

import numpy as np
import xarray as xr

from millispeckle.adi.calibrated import Calibrated
from millispeckle.adi.checks import trial_grid
from millispeckle.adi.night import Night
from millispeckle.adi.result import describe_fit, describe_search
from millispeckle.adi.search import search
from millispeckle.arrays import Array, Cube
from millispeckle.config.experiment import Experiment
from millispeckle.config.scan import Scan

_MOST_CELLS = 150  # along a side of the map that only measures a fit's noise
_CLEAR = 1.5  # times the threshold, since the median of a ring measures its noise only roughly


def estimate_alone(frames: Cube, experiment: Experiment, numbers: Array | None = None) -> xr.Dataset:
    """Fit the experiment's sources to (time, y, x). `numbers` are the frames' own, if some are left out."""
    night = Night.read(frames, experiment, numbers)
    step = max(night.psf.fwhm / 2, max(experiment.camera.shape) / _MOST_CELLS) / experiment.sampling
    grid = trial_grid(experiment, Scan(step=step, inner=2 * step), night.span)
    state, more = Calibrated(night, grid, night.known_sources()), []
    excess = np.nan_to_num(state.prominence / state.threshold(Scan().false_alarm))
    if len(state.fit.sources) and excess.max() > _CLEAR:
        x, y = grid.positions[excess.argmax()]
        more.append(
            f"exact: light near ({x:.1f}, {y:.1f}) λ/D is left out, and widens the error bars at that "
            "separation; add it to fit_sources, or set fit.positions if it is one of them"
        )
    return describe_fit(state, more)


def scan_alone(frames: Cube, experiment: Experiment, numbers: Array | None = None) -> xr.Dataset:
    """Search (time, y, x). A search knows of `fit_sources`, and nothing of a simulation's `sources`."""
    scan = experiment.scan or Scan()
    night = Night.read(frames, experiment.model_copy(update={"sources": (), "scan": scan}), numbers)
    grid = trial_grid(experiment, scan, night.span)
    night.check_sharp(night.in_pixels(grid.positions))
    return describe_search(search(night, grid, scan), scan)
