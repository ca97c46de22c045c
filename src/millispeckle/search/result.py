"""A finished search as a Dataset."""

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.scan import Scan
from millispeckle.errors import FitWarning, warn
from millispeckle.fit.result import describe, variable
from millispeckle.model.estimates import ANGLE, FLUX
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.search.joint import Joint

LAST_FIT = "last_fit"
"""Under this key of its `encoding`, which no file stores, a search's result holds its whole last fit."""

_SIGMAS = 5
_FROM_FIT = ("coefficients", "coefficient_sigma", "mean_frame", "without_starlight", "angle_y", "angle_x")
"""Besides these, a search keeps its last fit's single values, such as `good_fit` and the calibration."""


def describe_scan(joint: Joint, grid: SkyGrid, threshold: float, unfinished: bool) -> xr.Dataset:
    """`unfinished` says that a peak was left above the threshold."""
    fit, maps, scan = describe(joint.fitted, searching=True), joint.maps, joint.problem.experiment.scan
    assert scan is not None
    warnings = fit["warnings"].item().splitlines()
    if unfinished:
        warnings.append(
            f"scan: the search stopped with a peak still above the threshold of {threshold:.2f}. Raise "
            "scan.max_candidates if the field is crowded; many candidates more often mean a wrong model"
        )
        warn(warnings[-1], FitWarning)
    star = float(np.mean(fit["star_flux"].values if "star_flux" in fit else joint.problem.stars))
    images = {
        "flux": (maps.flux, "flux of a point source here", FLUX),
        "flux_sigma": (maps.sigma, "standard error of the flux", FLUX),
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
            "warnings": variable((), "\n".join(warnings), "warnings, one a line"),
        },
        {
            name: variable(name, getattr(grid, name), f"angle from the star along {name}", ANGLE)
            for name in "yx"
        },
    )
    result = result.merge(candidates(fit, joint.significance(), joint.problem.experiment))
    result = result.merge(contrast_curve(grid, maps.sigma, star))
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


def contrast_curve(grid: SkyGrid, sigma: Array, star: float) -> xr.Dataset:
    """The median over rings that are one step wide."""
    radius = np.hypot(*grid.positions.T)
    ring = np.rint(radius / grid.step)
    members = [ring == number for number in np.unique(ring)]
    separation = [radius[inside].mean() for inside in members]
    limit = _SIGMAS * np.array([np.median(sigma[inside]) for inside in members]) / star
    return xr.Dataset(
        {"contrast_5sigma": variable("separation", limit, "contrast at which the mean signal-to-noise is 5")},
        {"separation": variable("separation", separation, "angle from the star", ANGLE)},
    )
