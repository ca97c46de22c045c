"""What can be found wrong with the keys of photometry, astrometry and injection before any fit."""

import numpy as np

from millispeckle.adi.checks import trial_grid
from millispeckle.adi.psf import read_psf
from millispeckle.config.experiment import Experiment
from millispeckle.config.scan import Scan
from millispeckle.errors import InputError
from millispeckle.frames.detector import resolve_camera
from millispeckle.observing.astrometry import epoch_mjd


def check_observing(experiment: Experiment) -> None:
    """Raise `InputError` at the first mistake."""
    experiment, scan = resolve_camera(experiment), experiment.scan or Scan()
    if experiment.psf:
        read_psf(experiment.psf)
    if experiment.astrometry and experiment.scan:
        epoch_mjd(experiment)
    if injection := experiment.injection:
        if not scan.max_candidates:
            raise InputError("injection: a search with `max_candidates: 0` finds no companion; raise it")
        radius = np.hypot(*trial_grid(experiment.replace(rotation=None), scan, (0, 1)).positions.T)
        for one in (one for one in injection.separations or () if not radius.min() <= one <= radius.max()):
            raise InputError(
                f"injection.separations: {one:g} is outside the searched {radius.min():.2g} to "
                f"{radius.max():.3g} λ/D; give them in λ/D, or widen `scan`"
            )
