import json

import numpy as np
import pytest
import xarray as xr

from millispeckle.statistics import table
from millispeckle.statistics.stacking import join_realizations, stack_estimators, stack_realizations
from millispeckle.statistics.summary import summarise


def fit(names, value, converged=True, **more):
    size = len(names)
    return xr.Dataset(
        {
            "estimate": ("parameter", np.full(size, float(value))),
            "sigma": ("parameter", np.ones(size)),
            "covariance": (("parameter", "parameter_2"), np.eye(size)),
            "aberration": (("y", "x"), np.full((2, 2), float(value))),
            "converged": converged,
            "good_fit": True,
            "warnings": "" if converged else "did not converge",
            **more,
        },
        {"parameter": names, "parameter_2": names, "mode_name": ("mode", ["=Z4"])},
        {"experiment": json.dumps({"observed": "frames.fits"})},
    )


def summary_of(names, values, converged=None, **more):
    fits = [fit(names, *pair, **more) for pair in zip(values, converged or [True] * len(values), strict=True)]
    parts = [stack_realizations(fits[:2], [0, 1]), stack_realizations(fits[2:], range(2, len(fits)))]
    return summarise(join_realizations(parts), {"flux_0": 2.0}, np.eye(len(names)))


def test_a_failed_realization_is_counted_and_shown_but_not_averaged():
    summary = summary_of(["flux_0"], [1, 1000, 2, 3, np.nan], [True, False, True, True, True])
    assert summary["failed"] == 2
    assert (summary["mean"].item(), summary["sd"].item()) == (2, 1)
    assert summary["estimate"].sel(realization=1) == 1000
    assert summary["warnings"].sel(realization=1) == "did not converge"
    assert (summary["aberration"] == 1).all()


def test_estimators_with_different_unknowns_share_one_dataset_and_table():
    summary = stack_estimators(
        {
            "exact": summary_of(["flux_0", "a_0"], [1, 2, 3]),
            "linear": summary_of(["flux_0", "d_0_0", "a_0"], [4, 5, 6], extra=1.5),
        }
    )
    assert list(summary["parameter"].values) == ["flux_0", "a_0", "d_0_0"]
    np.testing.assert_array_equal(summary["mean"], [[2, 2, np.nan], [5, 5, 5]])
    np.testing.assert_array_equal(summary["extra"][:, 0], [np.nan, 1.5])
    np.testing.assert_array_equal(summary["covariance_analytic"].sel(estimator="linear"), np.eye(3))
    rows = list(table.rows({"first": summary}))
    assert len(rows) == 5
    assert rows[0][:8] == ["first", "exact", "flux_0", "2.0", "2.0", "1.0", "1.0", "1.0"]
    assert rows[1][:4] == ["first", "exact", "a_0", ""]


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@SUM(A1)", " =1"])
def test_a_name_never_becomes_a_formula(name):
    summary = stack_estimators({"exact": summary_of(["flux_0"], [1, 2, 3])})
    assert next(table.rows({name: summary}))[0] == f"'{name}"
