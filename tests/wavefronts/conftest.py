import itertools
import warnings

import numpy as np
import pytest

from millispeckle import read_wavefronts
from millispeckle.config.experiment import Experiment
from millispeckle.errors import DataWarning


@pytest.fixture(autouse=True)
def _no_unexpected_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def saved(tmp_path):
    numbers = itertools.count()

    def save(values):
        path = tmp_path / f"{next(numbers)}.npy"
        np.save(path, values)
        return path

    return save


@pytest.fixture
def read(saved):
    """Read a path, or an array by way of a file, onto a pupil of 32 pixels."""

    def read(source, experiment=None, units="rad", **keys):
        path = saved(source) if isinstance(source, np.ndarray) else source
        experiment = Experiment.from_dict({"pupil": {"pixels": 32}, **(experiment or {})})
        return read_wavefronts(path, experiment, units=units, **keys)

    return read
