"""How much of the machine's matrix-product peak a pass over the frames uses."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import millispeckle as ms
from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.fit.fitter import Fitter, Request
from millispeckle.optics.transform import Transform
from millispeckle.recording import Recording

_FRAMES = 1024


def _seconds(call: Callable[[], object], rounds: int) -> float:
    times = []
    for _ in range(rounds):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def peak_flops() -> float:
    """Of one thread in single precision: the better of BLAS on a large product, and our own kernel."""
    large, left, small = (np.ones(shape, np.float32) for shape in ((2000, 2000), (96, 128), (8, 128, 64)))
    ours = _seconds(lambda: [compiled.products.each(left, small).size for _ in range(1000)], 3) / 1000
    return max(2 * len(large) ** 3 / _seconds(lambda: large @ large, 3), 2 * len(left) * small.size / ours)


def _of_mask(mask: Any, fields: Array, *_: Any, **__: Any) -> int:
    rank, pixels = mask.down.shape
    return 4 * len(fields) * rank * (2 * pixels**2 + 4 * rank * pixels + rank**3)


def _of_sandwich(left: Array, matrices: Array, right: Array) -> int:
    (height, rows), (columns, width) = left.shape, right.shape
    return 2 * len(matrices) * min(height * columns * (rows + width), rows * width * (columns + height))


@contextmanager
def _counted() -> Iterator[list[float]]:
    """A list whose one entry counts the operations in transforms, focal masks and separable filters."""
    total = [0.0]

    def counting(call: Callable[..., Any], count: Callable[..., int]) -> Callable[..., Any]:
        def counted(*given: Any, **more: Any) -> Any:
            total[0] += count(*given, **more)
            return call(*given, **more)

        return counted

    products: list[tuple[object, str, Callable[..., int]]] = [
        *(
            (Transform, way, lambda one, fields: len(fields) * one.operations)
            for way in ("__call__", "adjoint")
        ),
        (compiled.occulting.Mask, "passed", _of_mask),
        (compiled.products, "sandwich", _of_sandwich),
    ]
    with ExitStack() as stack:
        for owner, name, count in products:
            stack.enter_context(patch.object(owner, name, counting(getattr(owner, name), count)))
        yield total


def shares_of_peak(frames: Array, phase: Array, experiment: ms.Experiment) -> str:
    """For each kind of pass, on the first frames."""
    with threadpool_limits(1):
        fitter = Fitter(experiment, "exact", Recording(phase[:_FRAMES], frames[:_FRAMES]))
        theta, peak, parts = fitter.start().theta, peak_flops(), []
        kinds = {"the score": (False, False), "all sums": (True, False), "probes too": (True, True)}
        for name, (full, fisher) in kinds.items():
            request = Request(theta, full, fisher=fisher)
            with _counted() as flops:
                fitter.sums(request)
            seconds = _seconds(partial(fitter.sums, request), 2)
            parts.append(f"{name} {1e6 * seconds / _FRAMES:.0f} µs, {flops[0] / seconds / peak:.0%}")
    return f"A pass takes of each frame, and of the peak of {peak / 1e9:.0f} GFLOP/s: {'; '.join(parts)}."
