"""Make a job's own process cheaper. Most jobs are so short that starting and ending are half their time.

A script imports this module before its stage. In any other process it changes nothing.
"""

import atexit
import gc
import sys

_IS_JOB = hasattr(sys.modules["__main__"], "snakemake")
_HEAP_BYTES = 31 * 2**20

if _IS_JOB:
    gc.disable()  # imports make very many objects, and no garbage


def begin_work() -> None:
    """Once the stage is imported."""
    if not _IS_JOB:
        return
    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)  # every output is closed by then, and the system frees the memory
    # glibc hands freed memory back, and pays for each page again, until it has seen a block this large freed.
    bytes(_HEAP_BYTES)
