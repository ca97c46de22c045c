import numpy as np
import pytest

from millispeckle.frames.matching import SensorClock, match


def matched(starts, length, sensor_frames=10, dead=(), slots=None):
    slots = np.arange(sensor_frames) if slots is None else slots
    is_dead = np.isin(np.arange(len(slots)), dead)
    return match(np.arange(len(starts)), np.asarray(starts, float), length, slots, is_dead)


def test_a_whole_lag_pairs_frames_one_to_one_and_counts_the_rest():
    result = matched(np.arange(14) - 2, 1)
    assert result.numbers.tolist() == list(range(2, 12))
    assert result.index.tolist() == [[i] for i in range(10)]
    assert (result.unmatched, result.dead) == (4, 0)


def test_a_fractional_lag_shares_the_exposure_between_neighbours():
    result = matched(np.arange(5) * 2 + 0.25, 2)
    assert result.index.tolist() == [[0, 1, 2], [2, 3, 4], [4, 5, 6], [6, 7, 8]]
    np.testing.assert_allclose(result.weight, [[0.375, 0.5, 0.125]] * 4)
    assert result.unmatched == 1


def test_one_dead_sensor_frame_spoils_the_exposure_that_holds_it():
    result = matched([0, 3, 6], 3, dead=[4])
    assert (result.numbers.tolist(), result.unmatched, result.dead) == ([0, 2], 0, 1)


def test_an_exposure_far_shorter_than_a_sensor_frame_keeps_its_frame():
    result = matched([0.0, 3.5, 4.995], 0.004)
    assert result.index.tolist() == [[0], [3], [4]]
    assert result.weight.tolist() == [[1], [1], [1]]


@pytest.mark.parametrize("seed", range(5))
def test_shares_equal_a_finely_sampled_exposure(seed):
    rng = np.random.default_rng(seed)
    length = rng.uniform(0.5, 6)
    starts = np.sort(rng.uniform(0, 40, 30))
    result = matched(starts, length, sensor_frames=50)
    for start, index, weight in zip(starts, result.index, result.weight, strict=True):
        instants = start + length * (np.arange(2000) + 0.5) / 2000
        expected = np.bincount(instants.astype(int), minlength=50) / 2000
        # A sliver of up to 3% at either end is left out on purpose.
        np.testing.assert_allclose(np.bincount(index, weight, 50), expected, atol=0.06)
    np.testing.assert_allclose(result.weight.sum(axis=1), 1, rtol=1e-6)


@pytest.mark.parametrize(("marks", "late"), [("start", 0), ("middle", 1.5), ("end", 3)])
@pytest.mark.parametrize(("sensor_marks", "sensor_late"), [("start", 0), ("middle", 0.5), ("end", 1)])
def test_timestamps_may_mark_any_instant(marks, late, sensor_marks, sensor_late):
    epoch = 1.7e9
    clock = SensorClock.from_times(epoch + 1e-3 * (np.arange(20) + sensor_late))
    starts = clock.starts(epoch + 1e-3 * (np.array([-4, 2, 5, 30]) + late), 3, marks, sensor_marks)
    np.testing.assert_allclose(starts, [-4, 2, 5, 30], atol=1e-3)


def test_frames_that_the_sensor_skipped_leave_their_exposures_unmatched():
    true_slots = np.delete(np.arange(30), [10, 11, 20])
    rng = np.random.default_rng(0)
    clock = SensorClock.from_times(2e-3 * (true_slots + rng.uniform(-0.01, 0.01, 27)))
    result = matched(clock.starts(2e-3 * np.arange(30), 1, "start", "start"), 1, slots=clock.slots)
    assert result.numbers.tolist() == true_slots.tolist()
    assert result.index.tolist() == [[i] for i in range(27)]
    assert result.unmatched == 3
