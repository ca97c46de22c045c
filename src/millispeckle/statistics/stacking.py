"""Fits side by side, over realizations and over estimators."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

PARAMETER_DIMS = ("parameter", "parameter_2")


def is_large(variable: xr.Variable) -> bool:
    """Whether it is a map or a matrix, of which a summary keeps only the first realization's."""
    return any(dim in ("y", "parameter_2", "progress") or str(dim).endswith("_y") for dim in variable.dims)


def without_large(fit: xr.Dataset) -> xr.Dataset:
    """What a summary keeps of a realization after the first."""
    return fit.drop_vars([name for name in fit.data_vars if is_large(fit.variables[name])])


def stack_realizations(fits: Sequence[xr.Dataset], numbers: Sequence[int]) -> xr.Dataset:
    """Fits by one estimator, along a new `realization`. Large variables are those of the first."""
    first, stacked = fits[0], {}
    for name in first.data_vars:
        if not is_large(variable := first.variables[name]):
            values = np.stack([fit.variables[name].values for fit in fits])
            stacked[name] = xr.Variable(("realization", *variable.dims), values, variable.attrs)
    return first.assign(stacked).assign_coords(
        realization=_label("realization", list(numbers), "noise realization")
    )


def join_realizations(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Results of `stack_realizations`, end to end."""
    first = parts[0]
    joined = first.drop_dims("realization")
    for name, variable in first.variables.items():
        if "realization" in variable.dims and all(name in part.variables for part in parts):
            joined[name] = xr.Variable.concat([part.variables[name] for part in parts], "realization")
    return joined


def stack_estimators(parts: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Datasets along a new `estimator`, with NaN for a parameter or a variable that one of them lacks."""
    names = list(dict.fromkeys(name for part in parts.values() for name in part["parameter"].values))
    aligned = [
        part.reindex({dim: names for dim in PARAMETER_DIMS if dim in part.dims}) for part in parts.values()
    ]
    stacked = xr.concat(
        aligned,
        "estimator",
        data_vars="all",
        coords="minimal",
        compat="override",
        join="outer",
        combine_attrs="drop_conflicts",
    )
    stacked["fitted"] = (
        ("estimator", "parameter"),
        [np.isin(names, part["parameter"].values) for part in parts.values()],
        {"units": "1", "long_name": "the estimator has this parameter"},
    )
    return stacked.assign_coords(estimator=_label("estimator", list(parts), "estimator"))


def _label(dim: str, values: list[int] | list[str], long_name: str) -> xr.Variable:
    return xr.Variable(dim, values, {"units": "1", "long_name": long_name})
