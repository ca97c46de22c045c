import itertools
import warnings

import nights
import numpy as np
import pytest
import yaml
from support import slow

from millispeckle.alignment.advice import compose
from millispeckle.alignment.check import check_alignment
from millispeckle.alignment.trials import CHANGES
from millispeckle.config.experiment import Experiment
from millispeckle.config.files import PhaseValues
from millispeckle.errors import DataWarning
from millispeckle.frames.matching import match
from millispeckle.recording import Recording
from millispeckle.simulation.frames import expected_blocks
from millispeckle.wavefronts.orientation import orient, orientation_matrix
from millispeckle.wavefronts.synthetic import aeos_screens

SCREENS = aeos_screens(340, 24, seed=4)
KEYS = {
    "pupil": {"pixels": 24},
    "camera": {"pixels": 15, "sampling": 2},
    "aberration": {"modes": [{"zernike": {"first": 4, "last": 7}}], "truth": [0.1, -0.1, 0.05, 0.08]},
    "sources": [{"x": 2, "y": 1, "flux": 300}],
    "observed": {"path": "unused.fits", "max_lag_frames": 30},
}


def experiment_with(**keys):
    return Experiment.from_dict({**KEYS, **keys})


def exposures(lag, length, count):
    numbers = np.arange(count)
    found = match(numbers, numbers * length + lag, length, np.arange(340), np.zeros(340, bool))
    assert len(found.numbers) == count
    return {"index": found.index, "weight": found.weight}


def observe(experiment, lag=0.0, length=1, count=200, seed=0, screens=SCREENS):
    recording = Recording(screens, **exposures(lag, length, count))
    expected = np.concatenate(list(expected_blocks(experiment, recording)))
    return np.random.default_rng(seed).poisson(expected).astype(np.float32)


def check(frames, experiment, phase=SCREENS, lag=0.0, length=1, source=None):
    experiment = experiment.replace(observed=experiment.observed.replace(lag_frames=lag))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        recording = Recording(phase, frames, **exposures(lag, length, len(frames)))
        result = check_alignment(recording, experiment, source)
    assert [(item.category, str(item.message)) for item in caught] == [
        (DataWarning, line) for line in result.warnings.item().splitlines()
    ]
    return result


def advice(result):
    return yaml.safe_load(result.config_lines.item()) or {}


def read(stored, settings):
    return settings.sign * orient(stored, settings)


def test_aligned_frames_pass_and_only_the_twin_ties():
    experiment = experiment_with()
    result = check(observe(experiment, lag=5), experiment, lag=5)
    assert result.aligned and advice(result) == {} and result.warnings == ""
    assert result.in_force[0] and result.setting[0] == "as stored"
    assert result.setting[result.shortfall < 4].values.tolist() == [
        "as stored",
        "sign: -1, flip_x: true, flip_y: true",
    ]
    assert result.lag[result.correlation[0].argmax("lag")] == 5
    assert "half turn" in result.verdict.item()


@pytest.mark.parametrize("wrong", CHANGES[1:15:3])
def test_the_advice_restores_the_wavefronts_on_top_of_the_keys_in_force(wrong):
    experiment = experiment_with()
    in_force = PhaseValues(flip_y=True, rotation_deg=90)
    stored = read(SCREENS, wrong)
    result = check(observe(experiment, lag=17), experiment, read(stored, in_force), lag=4, source=in_force)
    keys = advice(result)
    assert not result.aligned and keys.pop("lag_frames") == 17
    restored = read(stored, in_force.replace(**keys))
    assert np.array_equal(restored, SCREENS) or np.array_equal(restored, -SCREENS[:, ::-1, ::-1])


@pytest.mark.parametrize("angle", [0, 90, 17.5, -45, 200])
def test_composed_keys_equal_one_change_after_the_other(angle):
    for base, change in itertools.product(CHANGES[::3], CHANGES[::2]):
        in_force = base.replace(rotation_deg=angle)
        both = PhaseValues(**compose(in_force, change))
        expected = orientation_matrix(change) @ orientation_matrix(in_force)
        np.testing.assert_allclose(orientation_matrix(both), expected, atol=1e-12)
        assert both.sign == in_force.sign * change.sign and abs(both.rotation_deg) == abs(angle)


@pytest.mark.parametrize(("true", "assumed", "length"), [(3.4, 0, 1), (2, 2.5, 1), (11, 3, 3), (6.5, 6.5, 2)])
def test_the_lag_is_found_to_a_fraction_of_a_frame(true, assumed, length):
    experiment = experiment_with()
    frames = observe(experiment, true, length, count=300 // length)
    result = check(frames, experiment, lag=assumed, length=length)
    assert abs(result.best_lag - true) < 4 * result.best_lag_sigma < 0.25
    assert advice(result) == ({} if true == assumed else {"lag_frames": pytest.approx(true, abs=0.11)})


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
def test_faint_aligned_frames_raise_no_false_alarm(seed):
    experiment = experiment_with(star_flux=300, sources=[])
    assert check(observe(experiment, seed=seed), experiment).aligned


def test_a_pupil_with_three_vanes_tells_the_twin_apart():
    experiment = experiment_with(pupil={"pixels": 24, "spiders": {"count": 3, "width": 0.04}})
    result = check(observe(experiment), experiment, -SCREENS[:, ::-1, ::-1])
    assert advice(result) == {"sign": -1, "flip_x": True, "flip_y": True}
    assert "half turn" not in result.verdict.item()


def test_frames_from_another_night_are_explained_by_nothing():
    experiment = experiment_with()
    result = check(observe(experiment, screens=aeos_screens(340, 24, seed=5)), experiment)
    assert not result.aligned and not result.conclusive and advice(result) == {}
    assert "does not follow the wavefronts" in result.warnings.item()


def test_bad_pixels_blank_frames_dead_wavefronts_and_channels_do_not_mislead():
    experiment = experiment_with(channels=[1000, 1100, 1300])
    frames = observe(experiment, lag=9)
    frames[..., 3, 4] = frames[20:30] = frames[::7, :, 8, 8] = np.nan
    phase = SCREENS.copy()
    phase[100:110] = 0
    assert advice(check(frames, experiment, phase)) == {"lag_frames": 9}


def test_a_delay_that_the_sensor_section_describes_is_not_advised_again():
    frames = observe(experiment_with(), lag=7)
    assert check(frames, experiment_with(sensor={"delay_frames": 2}), lag=5).aligned


@pytest.mark.parametrize("frames", [np.ones((20, 15, 15)), np.ones((100, 15, 15))])
def test_too_few_or_constant_frames_are_not_judged(frames):
    result = check(frames, experiment_with())
    assert not result.conclusive and result.warnings == "" and "not checked" in result.verdict.item()


@pytest.mark.parametrize(("angle", "mirror", "lag"), [(3, False, 0), slow(-27, False, 0), (131, True, 6)])
def test_any_rotation_is_found_in_frames_that_hcipy_made(angle, mirror, lag):
    turbulence, step = nights.air(140), -1 if mirror else 1
    frames = nights.counts(nights.light(turbulence.seen()[lag : lag + 128]))
    experiment = nights.told(observed={"path": "unused.fits", "max_lag_frames": 10})
    stored = turbulence.seen(angle)[..., ::step]
    result = check(frames, experiment, stored)
    keys = advice(result)
    assert not result.aligned and keys.pop("lag_frames", 0) == lag
    wanted = orientation_matrix(PhaseValues(flip_x=mirror, rotation_deg=angle))
    settings = PhaseValues(**keys)
    # The twin, with the opposite sign and a half turn, is as good.
    assert np.abs(settings.sign * orientation_matrix(settings) - wanted).max() < np.radians(1)


def test_an_angle_that_the_fit_will_learn_is_not_advised():
    experiment = nights.told(observed={"path": "unused.fits"}, fit={"calibrate": True})
    assert check(nights.counts(nights.plain()), experiment, nights.air().seen(7)).aligned
