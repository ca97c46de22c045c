"""Passes over frames on several cores. numpy lets go of the interpreter while it computes, so threads do."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from itertools import cycle
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")

_AHEAD = 3  # items that may wait for each thread
_MOST = 16  # beyond this the threads wait for the interpreter, and only take memory


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def thread_count() -> int:
    """As many as numpy's own matrix products may use: all cores, unless the user or a workflow says fewer."""
    return min(_MOST, min((pool["num_threads"] for pool in _blas().info()), default=1))


def deal(items: Iterable[Item], hands: Sequence[Callable[[Item], None]]) -> None:
    """Give the items to the hands in turn, each hand on its own thread. The items are read on this one."""
    if len(hands) == 1:
        deque(map(hands[0], items), 0)
        return
    with ExitStack() as stack:
        stack.enter_context(_blas().limit(limits=1))
        threads = [stack.enter_context(ThreadPoolExecutor(1)) for _ in hands]
        waiting: deque[Future[None]] = deque()
        for item, (thread, hand) in zip(items, cycle(zip(threads, hands, strict=True))):
            waiting.append(thread.submit(hand, item))
            if len(waiting) > _AHEAD * len(hands):
                waiting.popleft().result()
        for future in waiting:
            future.result()


class lazy(Generic[Item]):
    """`cached_property` without the lock by which, before Python 3.12, all instances wait for each other."""

    def __init__(self, compute: Callable[[Any], Item]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> Item:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value
