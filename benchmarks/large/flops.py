"""How much of the machine's matrix-product peak a fit uses."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from millispeckle.optics.transform import Transform


def peak_flops(side: int = 2000) -> float:
    """Of one thread in single precision: the best of a few large products."""
    matrix, times = np.ones((side, side), np.float32), []
    with threadpool_limits(1):
        for _ in range(5):
            start = time.process_time()
            matrix @ matrix
            times.append(time.process_time() - start)
    return 2 * side**3 / min(times)


@contextmanager
def counted_flops() -> Iterator[list[float]]:
    """A list whose one entry counts the operations in all Fourier transforms, forwards and backwards."""
    total = [0.0]

    def counting(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(self: Transform, fields: Any) -> Any:
            total[0] += len(fields) * self.operations
            return method(self, fields)

        return call

    with patch.multiple(
        Transform, __call__=counting(Transform.__call__), adjoint=counting(Transform.adjoint)
    ):
        yield total
