"""The part of an experiment that each stage gets. A stage cannot depend on a key that it never sees."""

import copy
from collections.abc import Mapping
from typing import Any

from millispeckle.config.fit import Fit

_COUNTS = ("estimators", "realizations")
_FIT_ONLY = (
    *_COUNTS,
    "weights",
    "scan",
    "fit_sources",
    "star_flux_sigma",
    "aberration.complex",
    "aberration.prior_rms",
)
_SOLVER = tuple(key for key in Fit.model_fields if key != "precision")
_NOT_OPTICS = (*_FIT_ONLY, *(f"fit.{key}" for key in _SOLVER), "noise")
_SKY = ("aberration", "sources", "extended", "physics", "noise", "sensor", "fit", "bandwidth")

# Keys are dropped by name rather than kept by name, so a new key reruns too much and never too little.
DROPPED = {
    "calibrate": (*_FIT_ONLY, *_SKY),
    "align": (*_COUNTS, "scan"),
    "synthesise": _NOT_OPTICS,
    "diagnose": _NOT_OPTICS,
    "theory": (*_COUNTS, "scan"),
    "fit": (*_COUNTS, "scan"),
    "scan": _COUNTS,
    "gather_scans": ("estimators",),
    "inject": _COUNTS,
    "forecast": _COUNTS,
    "aggregate": (),
    "export_aberration": (),
    "export_correction": (),
}
"""For each stage after `ingest`, the keys that it does not get."""
_ONLY_FOR = {
    "sweep": (),
    "distance_pc": (),
    "astrometry": ("gather_scans",),
    "injection": ("inject",),
    "correction": ("export_correction",),
}
"""Keys that few stages get, with those stages."""
_INGESTED = ("first_frame", "frames", "wavelength_nm", "pupil")


def _dropped(stage: str) -> list[str]:
    return [*DROPPED[stage], *(key for key, stages in _ONLY_FOR.items() if stage not in stages)]


def sees(stage: str, key: str) -> bool:
    """Whether a dotted key bears on a stage."""
    return not any(f"{key}.".startswith(f"{dropped}.") for dropped in _dropped(stage))


def slice_for(stage: str, experiment: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of an `experiment`, given as plain data, that `stage` may read."""
    if stage == "ingest":
        return {key: experiment[key] for key in _INGESTED if key in experiment}
    keys = copy.deepcopy(dict(experiment))
    for dropped in _dropped(stage):
        section, _, key = dropped.rpartition(".")
        (keys.get(section, {}) if section else keys).pop(key, None)
    return keys
