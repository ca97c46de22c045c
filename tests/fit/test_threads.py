"""Dealing work to threads, and keeping the cores for them."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from millispeckle.threads import deal, reserved, thread_count


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_heavy_items_that_come_in_step_with_the_hands_are_still_shared():
    items, hands = [5, 1] * 50, ([], [])
    deal(items, [hand.append for hand in hands], float)
    assert sorted(hands[0] + hands[1]) == sorted(items)
    assert abs(sum(hands[0]) - sum(hands[1])) <= 5


def test_an_error_in_a_thread_reaches_the_caller_and_frees_the_cores():
    with threadpool_limits(2):
        with pytest.raises(ZeroDivisionError), reserved(10):
            deal([1, 2, 0, 3], [lambda item: 1 / item] * 2, float)
        assert blas_threads() == {2}
    with threadpool_limits(1):
        assert thread_count() == 1


@pytest.mark.parametrize(("side", "left"), [(500, 1), (2000, 3)])
def test_only_large_matrices_keep_the_threads_of_blas(side, left):
    with threadpool_limits(3), reserved(side):
        assert (thread_count(), blas_threads()) == (3, {left})
