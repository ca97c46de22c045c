"""Progress of long passes over frames: a bar on a terminal, and a line in the log now and then."""

import logging
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import nullcontext
from contextvars import ContextVar
from typing import Any, TypeVar

from millispeckle import process

INTERVAL_SECONDS = 15

_BAR_AFTER_S = 3
_LOG = logging.getLogger("millispeckle")
_STEP: ContextVar[str] = ContextVar("step", default="")
_logged = time.monotonic()

Item = TypeVar("Item", bound=Sized)


def begin(step: str) -> None:
    """Note the step, such as a realization, that the next passes and warnings belong to."""
    _STEP.set(step)
    if step:
        _LOG.debug(step)


def counted(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Pass on runs of frames, `total` in all. The clock runs across passes, so many short ones show too."""
    global _logged
    done = 0
    with _bar(total, label) as bar:
        for item in items:
            yield item
            done += len(item)
            if bar is not None:
                bar.update(len(item))
            if time.monotonic() - _logged >= INTERVAL_SECONDS:
                _logged = time.monotonic()
                _LOG.info(", ".join(filter(None, (_STEP.get(), f"{label} frame {done:,} of {total:,}"))))


def _bar(total: int, label: str) -> Any:
    """None in a job, where it would run into those of other jobs."""
    if process.is_job:
        return nullcontext()
    from tqdm import tqdm

    return tqdm(total=total, desc=label, unit=" frames", delay=_BAR_AFTER_S, leave=False, disable=None)
