"""Sequences with a stretch that differs from the rest: a lag that steps, or a loop that is open."""

import numpy as np
import pytest
from nights import PLANET, air, assert_right, counts, fitted, light, plain, told

import millispeckle as ms

LEARN = {"sensor": {"calibrate": True}}


@pytest.mark.parametrize(
    ("lost", "keys"), [([40], {}), ([100], {"fit": {"calibrate": ["lag"]}}), ([30, 81], {}), ([64], LEARN)]
)
def test_a_lag_that_steps_is_followed(lost, keys):
    frames = np.delete(counts(plain()), lost, axis=0)
    fit = fitted(frames, air().seen()[: len(frames)], **keys)
    assert_right(fit)
    for earlier, frame in enumerate(lost):
        assert f"by +1 at camera frame {frame - earlier}" in fit.warnings.item()


def test_the_alignment_check_sees_the_step():
    phase = air(384).seen()
    frames = counts(light(phase))
    assert ms.check_alignment(frames, phase, told()).aligned
    with pytest.warns(ms.DataWarning, match=r"lag steps by \+1"):
        assert not ms.check_alignment(np.delete(frames, 250, axis=0), phase[:-1], told()).aligned


def test_frames_with_the_loop_open_are_left_out():
    phase, opened = air().seen(), slice(50, 70)
    phase[opened] *= 8
    frames, report = counts(light(phase)), phase.copy()
    report[opened] *= 0.4  # the sensor saturates
    fit = fitted(frames, report, **LEARN)
    cut = fitted(*(np.delete(values, opened, axis=0) for values in (frames, report)), **LEARN)
    assert 20 <= fit.outlier_frames <= 26  # the response reaches three frames each way
    assert abs(fit.flux - PLANET[2]) < 4 * fit.flux_sigma < 4 * 1.3 * cut.flux_sigma
