"""Make a job's own process cheaper. Most jobs are so short that starting and ending are half their time.

A script imports this module before its stage. In any other process it changes nothing.
"""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_IS_JOB = hasattr(sys.modules["__main__"], "snakemake")
_HEAP_BYTES = 31 * 2**20

if _IS_JOB:
    gc.disable()  # imports make very many objects, and no garbage


def begin_work() -> None:
    """Once the stage is imported."""
    if _IS_JOB:
        _resume()
        atexit.register(gc.freeze)  # every output is closed by then, and the system frees the memory
        # glibc returns freed memory, and pays for each page anew, until it has seen so large a block freed.
        bytes(_HEAP_BYTES)


@contextmanager
def importing() -> Iterator[None]:
    """For a stage that imports its libraries only once it knows that it has work."""
    if _IS_JOB:
        gc.disable()
    yield
    if _IS_JOB:
        _resume()


def _resume() -> None:
    gc.freeze()
    gc.enable()
