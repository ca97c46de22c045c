"""The CPU time of one call, on one thread."""

import time
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits


def print_row(name: str, frames: int, seconds: float, found: str = "") -> None:
    """Of the table."""
    print(f"| {name} | {frames:,} | {seconds:.1f} | {frames / seconds:,.0f} | {found} |", flush=True)


def timed(name: str, frames: int, call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Print a row of the table."""
    with threadpool_limits(1):
        start = time.process_time()
        result = call(*arguments)
        seconds = time.process_time() - start
    found = ""
    if "good_fit" in getattr(result, "data_vars", ()):
        flux = "candidate_flux" if "candidate" in result.sizes else "flux"
        pairs = zip(result[flux].values, result[f"{flux}_sigma"].values, strict=True)
        found = ", ".join(f"{value:.2f} ± {sigma:.2f}" for value, sigma in pairs) + " (poor)" * (
            not result.good_fit
        )
    print_row(name, frames, seconds, found)
    return result, seconds
