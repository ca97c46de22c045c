"""Small seeded fits that use every effect, against stored results.

After a change that is meant to move them, run this file as a script, with `tests` on the path.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from support import screens, small

import millispeckle as ms
from millispeckle.config.fit import FLAWS, GEOMETRY
from millispeckle.fit.design import Design
from millispeckle.model.effects import EFFECTS

STORED = Path(__file__).with_name("pinned.json")
PIXELS = 16
BEHIND = {"modes": [{"zernike": {"first": 4, "last": 6}}], "truth": [0.1, -0.05, 0.08]}
CASES = {
    "real_optics": {
        "coronagraph": {"lyot": {}},
        "bandwidth": 0.2,
        "camera": {"pixel_fill": 1},
        "aberration": {"downstream": BEHIND, "complex": True},
        "fit": {"positions": True},
    },
    "calibration": {"fit": {"calibrate": GEOMETRY, "per_frame": True}},
    "described_sensor": {
        "sensor": {
            "unseen_rms": 0.05,
            "noise_rms": 0.03,
            "sensed_cycles": 6,
            "gain": 0.8,
            "delay_frames": 0.5,
            "rotation_deg": 3,
            "fit_rms": True,
        },
    },
    "learnt_sensor": {"sensor": {"calibrate": True, "unseen_rms": 0.05, "gain": 0.8, "rotation_deg": 3}},
    "flaws": {"coronagraph": {"lyot": {}}, "bandwidth": 0.1, "fit": {"calibrate": FLAWS}},
    "timeline": {
        "aberration": {"drift": {"knots": 3}},
        "rotation": {"span_deg": 50},
        "channels": [1000, 1300],
        "camera": {"exposure_frames": 2},
        "extended": {"step": 2.5, "smoothness": 1},
    },
}


def experiment_of(name):
    camera = {"pixels": 13, "background": 30} | CASES[name].get("camera", {})
    return small(**CASES[name] | {"pupil": {"pixels": PIXELS}, "camera": camera})


def fit_of(name):
    """Gaussian deviates stand for photon noise, since rounding would put Poisson draws out of step."""
    experiment = experiment_of(name)
    mean, report = ms.sense(screens(128, PIXELS), experiment.replace(fit={"precision": "double"}))
    frames = mean + np.sqrt(mean) * np.random.default_rng(1).standard_normal(mean.shape)
    return ms.estimate(frames, report, experiment)


def test_the_cases_leave_no_effect_out():
    fitted = {type(one) for name in CASES for one in Design(experiment_of(name), "exact").fitted}
    unused = {kind.__name__ for kind in set(EFFECTS) - fitted}
    # Three have no unknowns, one is the paper's, and no config switches on the last two.
    assert unused == {"Band", "PixelArea", "Seeing", "Products", "Ripples", "Drift"}


@pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")
@pytest.mark.parametrize("name", CASES)
def test_the_fit_is_the_stored_one(name):
    fit, stored = fit_of(name), json.loads(STORED.read_text())[name]
    estimate, sigma = np.array(list(stored.values())).T
    assert fit.converged and fit.good_fit
    assert fit.parameter.values.tolist() == list(stored)
    assert np.abs((fit.estimate - estimate) / sigma).max() < 0.03
    np.testing.assert_allclose(fit.sigma, sigma, rtol=0.01)


def table(fit):
    """JSON, with a line for each parameter."""
    rows = zip(fit.parameter.values, fit.estimate.values, fit.sigma.values, strict=True)
    return ",\n".join(f'    "{name}": [{value:.8g}, {sigma:.5g}]' for name, value, sigma in rows)


if __name__ == "__main__":
    tables = (f'  "{name}": {{\n{table(fit_of(name))}\n  }}' for name in CASES)
    STORED.write_text("{\n" + ",\n".join(tables) + "\n}\n")
