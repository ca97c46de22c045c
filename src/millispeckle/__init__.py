"""Planet flux and static aberrations from millisecond coronagraph images and wavefront sensor telemetry.

The names in `__all__` are the library's public surface. All submodules are internal, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from millispeckle.errors import DataWarning, FitWarning, InputError
from millispeckle.version import VERSION as __version__

if TYPE_CHECKING:
    from millispeckle.api.frames import check_alignment, read_frames
    from millispeckle.api.functions import (
        add_noise,
        combine,
        estimate,
        estimate_jointly,
        scan,
        sense,
        simulate,
    )
    from millispeckle.api.sequential import Sequential
    from millispeckle.api.surveys import survey
    from millispeckle.api.wavefronts import read_wavefronts
    from millispeckle.config.experiment import Experiment

__all__ = [
    "DataWarning",
    "Experiment",
    "FitWarning",
    "InputError",
    "Sequential",
    "__version__",
    "add_noise",
    "check_alignment",
    "combine",
    "estimate",
    "estimate_jointly",
    "read_frames",
    "read_wavefronts",
    "scan",
    "sense",
    "simulate",
    "survey",
]

# Every job imports this package, so each name loads its dependencies only when it is first used.
_HOMES = {
    **dict.fromkeys(
        ("add_noise", "combine", "estimate", "estimate_jointly", "scan", "sense", "simulate"), "api.functions"
    ),
    **dict.fromkeys(("check_alignment", "read_frames"), "api.frames"),
    "Sequential": "api.sequential",
    "survey": "api.surveys",
    "Experiment": "config.experiment",
    "read_wavefronts": "api.wavefronts",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'millispeckle' has no attribute '{name}'")
    return getattr(import_module(f"millispeckle.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
