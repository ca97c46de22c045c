"""Carries a saved sequential fit over to the unknowns that its experiment has in this release.

The saved unknowns are taken for a linear map of the present ones, θ_saved = P θ. So each sum over the past
frames' derivatives gains a factor P, and what the past did not fit is left to the prior and to later frames.
"""

import json
from typing import Any

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.config.fit import GEOMETRY
from millispeckle.fit.design import Design
from millispeckle.instrument.camera import camera_reach
from millispeckle.model.effects.sensor_halo import SensorHalo
from millispeckle.optics.halo import DETAIL, Detail, HaloTerms
from millispeckle.solver.unknowns import Unknowns

_FIRST_DETAIL = (0.9, 3)  # of the halo, in a file that does not say
_RANK = 1e-6  # of the largest singular value: a camera sees nothing of a halo's weaker combinations
_HELD = 1e12  # rad⁻⁴
_RENAMED = {
    "slack": "excess_information",
    "pull": "weighted_residual",
    "pull_weight": "weight",
    "pull_third": "weighted_third",
    "pull_variance": "weighted_variance",
    "pull_columns": "weighted_columns",
    "run_pull": "run_weighted_residual",
}
_AXES = {
    "sums_score": [0],
    "sums_fisher": [0, 1],
    "sums_excess_information": [0, 1],
    "sums_columns": [0],
    "sums_weighted_columns": [0],
    "sums_groups": [1],
}
"""Those that run over the unknowns."""


def saved_keys(state: xr.Dataset) -> dict[str, Any]:
    """Those of its experiment. Before there was a key for the blur, to calibrate all meant the geometry."""
    keys = json.loads(state.attrs["experiment"])
    if "blur" not in keys["camera"] and keys["fit"].get("calibrate") is True:
        fixed = ("star", "sampling") if keys["coronagraph"].get("matrix") else ()
        keys["fit"]["calibrate"] = [name for name in GEOMETRY if name not in fixed]
    return keys


def migrated(state: xr.Dataset, design: Design) -> xr.Dataset:
    """`state` as `Sequential.save` would write it now."""
    state = state.rename(
        {f"sums_{old}": f"sums_{new}" for old, new in _RENAMED.items() if f"sums_{old}" in state}
    )
    if not int(state["past_frames"]):
        return state
    unknowns, theta = design.unknowns(), state["past_theta"].values
    detail = Detail(*(state["halo_detail"].values.tolist() if "halo_detail" in state else _FIRST_DETAIL))
    steady = "blind_swing" in unknowns and len(theta) < len(unknowns)
    if steady:
        to_saved = np.delete(np.eye(len(unknowns)), unknowns["blind_swing"], axis=0)
    elif "halo" in unknowns and detail != DETAIL:
        to_saved = _to_other_halo(design, unknowns, detail)
    else:
        return state
    changed = {"past_theta": np.linalg.pinv(to_saved, _RANK) @ theta}
    for name, axes in _AXES.items():
        if name in state and (values := state[name].values).ndim:
            for axis in axes:
                values = np.moveaxis(np.tensordot(to_saved.T, values, (1, axis)), 0, axis)
            changed[name] = values
    if steady:  # the past's sums hold only for a blind error of steady size, so its slope stays at zero
        changed["sums_fisher"][unknowns["blind_swing"], unknowns["blind_swing"]] = _HELD
    return state.drop_vars(changed).assign({name: (state[name].dims, one) for name, one in changed.items()})


def _to_other_halo(design: Design, unknowns: Unknowns, detail: Detail) -> Array:
    """P, for saved terms of another detail. It fits them to the spectrum of each present term."""
    experiment, present = design.experiment, design.effect(SensorHalo).terms
    saved = HaloTerms(camera_reach(experiment), experiment.pupil.pixels, detail)
    spectra = {
        "halo": (saved.spectra, present.spectra),
        "halo_slope": (saved.spectra[saved.orders == 0], present.spectra[present.orders == 0]),
    }
    rows = unknowns.values(np.eye(len(unknowns)))
    for part, (old, new) in spectra.items():
        rows[part] = np.linalg.lstsq(old.T, new.T, _RANK)[0] @ rows[part]
    return np.concatenate([block.reshape(-1, len(unknowns)) for block in rows.values()])
