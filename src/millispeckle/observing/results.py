"""A fit or a search in the terms of a paper."""

import xarray as xr

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.observing.astrometry import calibration_errors, epoch_mjd, with_astrometry
from millispeckle.observing.photometry import with_photometry
from millispeckle.recording import Recording


def calibrated(
    result: xr.Dataset, experiment: Experiment, recording: Recording | None, numbers: Array | None = None
) -> xr.Dataset:
    """With its photometry, and a search with its astrometry. `numbers` are those of frames with no record."""
    result = with_photometry(result, experiment, recording)
    if not (experiment.astrometry and "threshold" in result):
        return result
    epoch = epoch_mjd(experiment, numbers if recording is None else recording.frame_numbers)
    return with_astrometry(result, experiment, epoch, calibration_errors(result, experiment))
