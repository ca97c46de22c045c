from functools import cache

import numpy as np
import pytest
from nights import site
from workflow.conftest import Project

from benchmarks.instrument import small
from benchmarks.instrument.observatory import Turbulence


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture(scope="session")
def phases():
    """HCIPy's residuals of one of several sequences."""
    return cache(
        lambda number, count=96: Turbulence(site(), count, np.random.default_rng([7, number])).seen()
    )


@pytest.fixture(scope="session")
def keys():
    """Those of that observatory, on a telescope whose λ/D is 40 mas."""
    told = small.TOLD.model_dump(mode="json", exclude_unset=True)
    diameter = np.degrees(told["wavelength_nm"] * 1e-9) * 3.6e6 / 40
    return told | {"pupil": told["pupil"] | {"diameter_m": float(diameter)}, "fit_sources": []}
