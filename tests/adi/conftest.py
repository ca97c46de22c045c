from dataclasses import replace
from functools import cache

import pytest

from benchmarks.adi import simulated

SMALL = {"frames": 24, "pixels": 35}


@pytest.fixture(scope="session")
def observe():
    """HCIPy's frames, as a copy that a test may spoil."""
    made = cache(lambda seed=0, **keys: simulated.observe(seed, **SMALL | keys))
    return lambda **keys: replace(made(**keys), frames=made(**keys).frames.copy())


@pytest.fixture
def set_up(tmp_path):
    return lambda night, **keys: simulated.experiment(night, tmp_path, **keys)
