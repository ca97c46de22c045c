"""Keep Snakemake's scheduler asleep while jobs run."""

from typing import Any

_DEFAULT_LIMIT = (100, 1)  # jobs, in so many seconds


def drop_default_rate_limit(scheduler: Any) -> None:
    """A limit that the user has set stays.

    Under any limit, each job that ends leaves a timer which makes the scheduler weigh all waiting jobs again
    every second from then on, so its time grows with the square of the jobs. No option lifts the limit.
    """
    limiter = getattr(scheduler, "job_rate_limiter", None)
    if limiter is not None and (limiter.max_jobs, limiter.timespan) == _DEFAULT_LIMIT:
        scheduler.job_rate_limiter = None
