"""Make a job's own process cheaper. Most jobs are so short that starting and ending are half their time.

Nothing here acts in any other process, such as a user's own Snakemake script.
"""

import atexit
import gc
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_HEAP_BYTES = 31 * 2**20

is_job = False


def begin_imports() -> None:
    """Before a stage is imported."""
    global is_job
    is_job = hasattr(sys.modules["__main__"], "snakemake")
    if is_job:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # Snakemake says what happened
            signal.signal(signal.SIGINT, _interrupted)
        gc.disable()  # imports make very many objects, and no garbage


def _interrupted(*_: object) -> None:
    sys.excepthook = lambda *_: None  # a library may turn the exit into an error of its own
    sys.exit(130)


def begin_work() -> None:
    """Once the stage is imported."""
    if is_job:
        _resume()
        atexit.register(gc.freeze)  # every output is closed by then, and the system frees the memory
        # glibc returns freed memory, and pays for each page anew, until it has seen so large a block freed.
        bytes(_HEAP_BYTES)


@contextmanager
def importing() -> Iterator[None]:
    """For a stage that imports its libraries only once it knows that it has work."""
    if is_job:
        gc.disable()
    yield
    if is_job:
        _resume()


def _resume() -> None:
    gc.freeze()
    gc.enable()
