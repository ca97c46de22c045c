"""Passes over frames on several cores. numpy lets go of the interpreter while it computes, so threads do."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")

_AHEAD = 8  # items that may wait for each thread
_MOST = 16  # beyond this the threads wait for the interpreter, and only take memory
_LARGE = 1500

_reserved = ContextVar("reserved", default=0)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def thread_count() -> int:
    """As many as numpy's own matrix products may use: all cores, unless the user or a workflow says fewer."""
    return _reserved.get() or min(_MOST, *([pool["num_threads"] for pool in _blas().info()] or [_allowed()]))


def _allowed() -> int:
    """For a BLAS that threadpoolctl cannot ask, such as Apple's."""
    stated = (os.environ.get(name, "") for name in ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS"))
    return next((int(text) for text in stated if text.isdecimal()), 0) or os.cpu_count() or 1


@contextmanager
def reserved(side: int) -> Iterator[None]:
    """Keep the cores for `deal`, unless the matrices between its passes have so large a side that they gain.

    After each product the threads of BLAS spin for a tenth of a second, and so take the cores from ours.
    """
    count = thread_count()
    token = _reserved.set(count)
    try:
        with _blas().limit(limits=1) if count > 1 and side < _LARGE else nullcontext():
            yield
    finally:
        _reserved.reset(token)


def deal(
    items: Iterable[Item], hands: Sequence[Callable[[Item], None]], work: Callable[[Item], float]
) -> None:
    """Give each item to the hand that has had least `work`, so that a second run deals as the first did.

    Each hand has its own thread. The items are read on this one.
    """
    if len(hands) == 1:
        deque(map(hands[0], items), 0)
        return
    with ExitStack() as stack:
        stack.enter_context(_blas().limit(limits=1))
        threads = [stack.enter_context(ThreadPoolExecutor(1)) for _ in hands]
        waiting: deque[Future[None]] = deque()
        loads = [0.0] * len(hands)
        for item in items:
            least = loads.index(min(loads))
            loads[least] += work(item)
            waiting.append(threads[least].submit(hands[least], item))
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
