"""The mean frame, the same without starlight, and the detection map."""

import numpy as np
import pytest
from support import screens

import millispeckle as ms

KEYS = {
    "pupil": {"pixels": 24},
    "camera": {"sampling": 2, "pixels": 13, "background": 2},
    "aberration": {"modes": [{"zernike": {"first": 5, "last": 7}}], "truth": [0.05, -0.03, 0.02]},
    "sources": [{"x": 1.5, "y": -2, "flux": 200}],
}
PAPER = {"physics": "paper", "noise": "gaussian", "weights": "truth", "estimators": ["linear"]}


def at(fit, x, y):
    return fit.detection_snr.sel(camera_x=x, camera_y=y).item()


@pytest.mark.parametrize(
    "keys",
    [{}, PAPER, {"channels": [1000, 1200], "camera": KEYS["camera"] | {"exposure_frames": 2}}],
    ids=["exact", "paper", "channels"],
)
def test_taking_the_starlight_off_leaves_the_planets_own_light(keys):
    experiment, phase = ms.Experiment.from_dict(KEYS | keys), screens(64, 24)
    frames = ms.simulate(phase, experiment).values
    planet = frames - ms.simulate(phase, experiment.replace(sources=[])).values
    fit = ms.estimate(frames, phase, experiment)
    np.testing.assert_allclose(fit.mean_frame, frames.mean(axis=0), rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(
        fit.without_starlight, planet.mean(axis=0), atol=0.01 * planet.mean(axis=0).max()
    )


def test_values_that_are_missing_stay_out_of_the_mean():
    experiment, phase = ms.Experiment.from_dict(KEYS), screens(64, 24)
    frames = ms.add_noise(ms.simulate(phase, experiment), experiment).values
    frames[:, 2, 3] = frames[::2, 7, 8] = np.nan
    fit = ms.estimate(frames, phase, experiment)
    assert fit.mean_frame[7, 8] == pytest.approx(frames[1::2, 7, 8].mean())
    for name in ("mean_frame", "without_starlight"):
        assert np.argwhere(fit[name].isnull().values).tolist() == [[2, 3]]


@pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")
def test_the_map_rates_a_fitted_source_as_the_fit_does_and_shows_one_that_is_left_out():
    sources = [*KEYS["sources"], {"x": -2, "y": 1, "flux": 25}]
    experiment, phase = ms.Experiment.from_dict(KEYS | {"sources": sources}), screens(128, 24)
    frames = ms.add_noise(ms.simulate(phase, experiment), experiment, seed=1)
    both = ms.estimate(
        frames,
        phase,
        experiment.replace(fit_sources=[{"x": 1.5, "y": -2}, {"x": -2, "y": 1}, {"x": 2, "y": 2}]),
    )
    snr = (both.flux / both.flux_sigma).values
    assert [at(both, 1.5, -2), at(both, -2, 1), at(both, 2, 2)] == pytest.approx(snr, abs=1)
    one = ms.estimate(frames, phase, experiment.replace(fit_sources=[{"x": 1.5, "y": -2}]))
    assert 0.6 * snr[1] < at(one, -2, 1) < 1.1 * snr[1]
