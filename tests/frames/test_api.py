"""Frames and wavefronts from files, through the public functions."""

import numpy as np
import pytest
import yaml
from astropy.io import fits
from support import FLUX, TRUTH, deviations, screens, small

import millispeckle as ms

pytestmark = pytest.mark.filterwarnings("ignore::millispeckle.DataWarning")

STAR = {"x": 11.3, "y": 8.6}
KEYS = {"gain": 2, "dark": 50, "lag_frames": 6}
EXPERIMENT = small(camera={"star": STAR, "exposure_frames": 2})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Noise-free counts on a detector larger than the window, two sensor frames to each exposure."""
    folder = tmp_path_factory.mktemp("observed")
    detector = small(camera={"star": STAR, "exposure_frames": 2, "pixels": {"x": 22, "y": 18}})
    counts = ms.simulate(screens(300)[6:], detector).values / 2 + 50
    counts[:, 5, 9] = np.nan
    fits.writeto(folder / "camera.fits", counts, fits.Header({"BUNIT": "ADU"}))
    phase = screens(300).copy()
    phase[101] = 0
    fits.writeto(folder / "sensor.fits", phase, fits.Header({"BUNIT": "rad"}))
    return folder


def read(folder, experiment=EXPERIMENT, frames=KEYS, **sensor):
    phase = ms.read_wavefronts(folder / "sensor.fits", experiment, **sensor)
    return ms.read_frames(folder / "camera.fits", experiment, **frames), phase


def assert_truth(fit):
    assert np.abs(deviations(fit, [FLUX, *TRUTH])).max() < 0.05


def test_window_star_lag_exposure_and_dead_frames_all_reach_the_fit(folder):
    frames, phase = read(folder)
    assert frames.shape == (147, 15, 15) and (frames.x[0], frames.y[0]) == (4, 2)
    with pytest.warns(ms.DataWarning, match="1 of 147 camera frames hold a dead"):
        assert_truth(ms.estimate(frames, phase, EXPERIMENT))


def test_slices_and_first_frame_keep_the_two_in_step(folder):
    later = EXPERIMENT.replace(first_frame=31, frames=200)
    frames, phase = read(folder, later)
    assert_truth(ms.estimate(frames, phase, later))
    assert_truth(ms.estimate(frames[20:100:2, 1:, 2:-1], phase[35:], later))
    with pytest.raises(ms.InputError, match="phase: its coordinate `frame` skips"):
        ms.estimate(frames, phase[::2], later)


def test_the_advice_of_the_check_can_be_passed_back_as_keywords(folder):
    wrong = read(folder, frames={**KEYS, "lag_frames": 0}, rotation_deg=90, flip_y=True)
    keys = yaml.safe_load(ms.check_alignment(*wrong, EXPERIMENT).config_lines.item())
    assert keys.pop("lag_frames") == 6
    right = read(folder, **{"rotation_deg": 90, "flip_y": True, **keys})
    assert ms.check_alignment(*right, EXPERIMENT).aligned
    assert ms.estimate(*right, EXPERIMENT).flux.item() == pytest.approx(FLUX, abs=0.05)


def test_plain_arrays_can_be_checked_too():
    frames = ms.simulate(screens(300)[3:], small()).values
    assert ms.check_alignment(frames, screens(300), small()).best_lag == pytest.approx(3, abs=0.1)


@pytest.mark.slow
def test_no_fit_tells_the_twin_apart_and_both_give_the_same_mirror_command(folder):
    experiment = EXPERIMENT.replace(aberration={"modes": [{"zernike": {"first": 4, "last": 15}}]})
    with pytest.warns(ms.FitWarning):  # these modes lack the sinusoid, for both alike
        fit = ms.estimate(*read(folder), experiment)
        twin = ms.estimate(*read(folder, sign=-1, rotation_deg=180), experiment)
    assert twin.chi2_reduced == pytest.approx(fit.chi2_reduced.item(), rel=1e-3)
    assert abs(twin.flux - fit.flux) < 0.02 * fit.flux_sigma
    assert np.abs(twin.aberration - fit.aberration).max() > 0.01
    np.testing.assert_allclose(-twin.aberration.values[::-1, ::-1], fit.aberration, atol=1e-4)
