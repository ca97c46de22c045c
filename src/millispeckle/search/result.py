"""A finished search as a Dataset."""

import numpy as np
import xarray as xr

from millispeckle.errors import FitWarning, warn
from millispeckle.fit.flux_scale import FluxScale
from millispeckle.fit.result import variable
from millispeckle.model.estimates import ANGLE, FLUX
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.search.found import found_sources
from millispeckle.search.joint import Joint
from millispeckle.search.limits import contrast_curve, with_hidden_pairs, with_magnitudes

LAST_FIT = "last_fit"
"""Under this key of its `encoding`, which no file stores, a search's result holds its whole last fit."""

_FROM_FIT = ("coefficients", "coefficient_sigma", "mean_frame", "without_starlight", "angle_y", "angle_x")
"""Besides these, a search keeps its last fit's single values, such as `good_fit` and the calibration."""


def describe_scan(
    joint: Joint, fit: xr.Dataset, grid: SkyGrid, threshold: float, unfinished: bool
) -> xr.Dataset:
    """`fit` describes the last fit. `unfinished` says that a peak was left above the threshold."""
    maps, scan = joint.maps, joint.problem.experiment.scan
    gain = float(FluxScale.of(joint.fitted).gains.mean())
    assert scan is not None
    warnings = fit["warnings"].item().splitlines()
    star = float(np.mean(fit["star_flux"].values if "star_flux" in fit else joint.problem.stars))
    curve = contrast_curve(grid, gain * maps.sigma, star)
    curve, notes = (curve, []) if joint.problem.experiment.rotation else with_hidden_pairs(curve, fit)
    if unfinished:
        notes.append(
            f"scan: the search stopped with a peak still above the threshold of {threshold:.2f}. Raise "
            "scan.max_candidates if the field is crowded; many candidates more often mean a wrong model"
        )
    for note in notes:
        warn(note, FitWarning)
    images = {
        "flux": (gain * maps.flux, "flux of a point source here", FLUX),
        "flux_sigma": (gain * maps.sigma, "standard error of the flux", FLUX),
        "snr": (maps.flux / maps.sigma, "signal-to-noise", "1"),
        "residual_snr": (
            maps.residual_snr if scan.max_candidates else maps.flux / maps.sigma,
            "signal-to-noise once all fitted sources are taken out",
            "1",
        ),
    }
    result = xr.Dataset(
        {
            **{name: item for name, item in fit.data_vars.items() if name in _FROM_FIT or not item.ndim},
            **{
                name: variable(("y", "x"), grid.image(values), *words)
                for name, (values, *words) in images.items()
            },
            "threshold": variable((), threshold, "signal-to-noise at which a peak becomes a candidate"),
            "false_alarm": variable((), scan.false_alarm, "chance that noise passes the threshold anywhere"),
            "star_flux": variable((), star, "the star's flux, to which the contrast curve refers", FLUX),
            "warnings": variable((), "\n".join(warnings + notes), "warnings, one a line"),
        },
        {
            name: variable(name, getattr(grid, name), f"angle from the star along {name}", ANGLE)
            for name in "yx"
        },
    )
    snr = np.r_[joint.significance(known=True), joint.significance()]
    result = result.merge(found_sources(fit, snr, joint.known, joint.problem.experiment))
    result = result.merge(with_magnitudes(curve))
    result.encoding[LAST_FIT] = fit
    return result
