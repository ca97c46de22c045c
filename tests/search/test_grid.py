"""Where a search looks, and what it refuses."""

import numpy as np
import pytest

import millispeckle as ms
from millispeckle.instrument.trial_grid import scan_grid
from millispeckle.search import check_scan


def positions(**keys):
    return scan_grid(ms.Experiment.from_dict(keys), (0, 9)).positions


def test_the_default_is_the_whole_camera_outside_one_lambda_over_d():
    steps = np.arange(-8, 9) / 2
    assert positions().tolist() == [[x, y] for x in steps for y in steps if np.hypot(x, y) >= 1]


def test_both_edges_of_the_annulus_belong_to_it():
    found = np.hypot(*positions(scan={"step": 0.1, "inner": 0.3, "outer": 0.7}).T)
    assert (found.min(), found.max()) == pytest.approx((0.3, 0.7))


def test_the_field_follows_an_off_centre_star_and_the_parallactic_angle(tmp_path):
    camera = {"pixels": {"x": 21, "y": 9}, "sampling": 2, "star": {"x": 4, "y": 4}}
    still = positions(camera=camera)
    assert (*still.min(axis=0), *still.max(axis=0)) == (-2, -2, 8, 2)
    np.savetxt(tmp_path / "angles.txt", np.full(10, 90))
    turned = positions(camera=camera, rotation={"path": tmp_path / "angles.txt", "units": "deg"})
    assert sorted(turned.tolist()) == sorted([y, -x] for x, y in still.tolist())


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        ({"step": 1e-300}, "limit of 100000 positions; raise step"),
        ({"step": 0.02}, "limit of 100000 positions; raise step"),
        ({"outer": 500}, "scan.outer: .* give positions in λ/D"),
        ({"inner": 9}, "no position lies between inner and the camera's edge"),
        ({"step": 20}, "no position lies between"),
        ({"inner": 3, "outer": 2}, "outer .2. is below inner"),
        ({"false_alarm": 5}, "scan.false_alarm"),
        ({"max_candidates": -1}, "scan.max_candidates"),
    ],
)
def test_a_search_that_cannot_run_is_refused(scan, message):
    with pytest.raises(ms.InputError, match=message):
        check_scan(ms.Experiment.from_dict({"scan": scan}))
