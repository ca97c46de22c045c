"""A finished search as a Dataset."""

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.scan import Scan
from millispeckle.errors import FitWarning, warn
from millispeckle.fit.flux_scale import FluxScale
from millispeckle.fit.result import variable
from millispeckle.model.estimates import ANGLE, FLUX
from millispeckle.optics.sky_grid import SkyGrid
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
    result = result.merge(candidates(fit, joint.significance(), joint.problem.experiment))
    result = result.merge(with_magnitudes(curve))
    result.encoding[LAST_FIT] = fit
    return result


def candidates(fit: xr.Dataset, snr: Array, experiment: Experiment) -> xr.Dataset:
    """The fit's last sources, which have that `snr`, the strongest first."""
    order = np.argsort(-snr)[: (experiment.scan or Scan()).max_candidates]
    sources = fit.sizes["source"] - len(snr) + order
    x, y = (fit[f"source_{axis}"].values[sources] for axis in "xy")
    names = [[f"x_{source}", f"y_{source}"] for source in sources]
    spread = np.reshape([fit["covariance"].sel(parameter=n, parameter_2=n).values for n in names], (-1, 2, 2))
    separation, angle = np.hypot(x, y), np.arctan2(-x, y)

    def sigma_along(*direction: Array) -> Array:
        return np.sqrt(np.einsum("ic,cij,jc->c", np.array(direction), spread, np.array(direction)))

    radial, across = sigma_along(-np.sin(angle), np.cos(angle)), sigma_along(np.cos(angle), np.sin(angle))
    quantities = {
        "x": (x, np.sqrt(spread[:, 0, 0]), "position along x", ANGLE),
        "y": (y, np.sqrt(spread[:, 1, 1]), "position along y", ANGLE),
        "separation": (separation, radial, "separation", ANGLE),
        "position_angle": (
            np.degrees(angle) % 360,
            np.degrees(across / separation),
            "position angle, from +y towards -x",
            "deg",
        ),
    }
    if mas := experiment.mas_per_lambda_over_d:
        quantities["separation_mas"] = (mas * separation, mas * radial, "separation", "mas")
    out = {"candidate_snr": variable("candidate", snr[order], "flux over its standard error")}
    for name, (values, sigma, long_name, units) in quantities.items():
        out[f"candidate_{name}"] = variable("candidate", values, long_name, units)
        out[f"candidate_{name}_sigma"] = variable(
            "candidate", sigma, f"standard error of the {long_name}", units
        )
    photometry = fit[[name for name in fit if str(name).startswith(("flux", "contrast"))]].isel(
        source=sources
    )
    return (
        photometry.rename({"source": "candidate", **{name: f"candidate_{name}" for name in photometry}})
        .assign_coords(candidate=variable("candidate", np.arange(len(order)), "number of the candidate"))
        .assign(out)
        .drop_attrs(deep=False)
    )
