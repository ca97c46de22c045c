"""One estimator's realizations, with their statistics."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.statistics.monte_carlo import compare
from millispeckle.statistics.quality import usable
from millispeckle.statistics.stacking import PARAMETER_DIMS

# What is in the unit of the estimates, as a power of it, and what each variable means.
_MEANINGS = {
    "truth": (1, "true value"),
    "mean": (1, "mean over the converged realizations"),
    "sd": (1, "standard deviation over the converged realizations"),
    "sigma_analytic": (1, "analytic standard deviation"),
    "ratio": (0, "sd / sigma_analytic"),
    "ratio_low": (0, "lower end of the ratio's 95% chi-square interval"),
    "ratio_high": (0, "upper end of the ratio's 95% chi-square interval"),
    "bias_se": (0, "mean minus truth, in standard errors of the mean"),
    "coverage_68": (0, "share of realizations within 1 sigma of the truth"),
    "coverage_95": (0, "share of realizations within 1.96 sigma of the truth"),
    "covariance_analytic": (2, "analytic covariance"),
    "covariance_monte_carlo": (2, "covariance over the converged realizations"),
    "joint_ratio": (0, "rms scatter of all parameters together, in units of the analytic covariance"),
    "bias_limit": (0, "largest |bias_se| that chance explains, given the number of parameters"),
    "worst_ratio_parameter": (0, "the parameter whose ratio is farthest from 1"),
    "worst_bias_parameter": (0, "the parameter with the largest |bias_se|"),
    "failed": (0, "realizations that did not converge, and are left out of the statistics"),
    "variance_agrees": (0, "the scatter agrees with the analytic covariance: 1 yes, 0 no, -1 not tested"),
    "unbiased": (0, "the means agree with the truth: 1 yes, 0 no, -1 not tested"),
}


def summarise(fits: xr.Dataset, truth: Mapping[str, float], covariance: Array) -> xr.Dataset:
    """Add statistics to fits stacked over `realization`. `covariance` is in the order of their parameters."""
    names = fits["parameter"].values
    good = usable(fits)
    true = np.array([truth.get(name, np.nan) for name in names], dtype=float)
    result = compare(fits["estimate"].values[good], fits["sigma"].values[good], true, covariance)
    with np.errstate(divide="ignore"):
        departure = np.log(result.ratio)
    values: dict[str, Any] = {
        **vars(result),
        "truth": true,
        "covariance_analytic": covariance,
        "worst_ratio_parameter": _farthest(names, departure),
        "worst_bias_parameter": _farthest(names, result.bias_se),
        "failed": np.count_nonzero(~good),
        "variance_agrees": _flag(result.variance_agrees),
        "unbiased": _flag(result.unbiased),
    }
    units = ("1", fits["estimate"].attrs.get("units", "1"), fits["covariance"].attrs.get("units", "1"))
    return fits.assign(
        {
            name: (
                PARAMETER_DIMS[: np.ndim(values[name])],
                values[name],
                {"units": units[power], "long_name": meaning},
            )
            for name, (power, meaning) in _MEANINGS.items()
        }
    )


def _farthest(names: Array, values: Array) -> str:
    return "" if np.isnan(values).all() else str(names[np.nanargmax(np.abs(values))])


def _flag(verdict: bool | None) -> np.int8:
    return np.int8(-1 if verdict is None else verdict)
