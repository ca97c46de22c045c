"""Measure each method's contrast against observing time, and write it as JSON and as a figure."""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks.comparison.curves import limit
from benchmarks.comparison.figure import STYLES, draw
from benchmarks.comparison.observations import Night

# Each length over the longest, and how many observations of it are scored.
_LENGTHS = {16: 4, 4: 2, 1: 1}
_OURS = "millispeckle"


def _measure(folder: Path, longest: int, seed: int, name: str, part: int) -> dict[str, Any]:
    """The first half of the night is scored, and settings are chosen on the second."""
    from benchmarks.comparison.methods import METHODS

    count, kept = longest // part, folder / f"{name}_{longest // part}.json"
    if not kept.exists():
        night = Night(folder, 4 * longest, seed)
        scored = [night.observation(2 * count * number, count) for number in range(_LENGTHS[part])]
        with threadpool_limits(1):
            found = limit(
                METHODS[name], scored, None if name == _OURS else night.observation(2 * longest, count)
            )
        kept.write_text(json.dumps(asdict(found), indent=1))
    return json.loads(kept.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.comparison", description=__doc__)
    parser.add_argument("--frames", type=int, default=8000, help="in the longest observation, at least 3200")
    parser.add_argument("--seed", type=int, default=111)
    parser.add_argument("--workers", type=int, help="by default, all cores")
    parser.add_argument("--output", type=Path, default=Path("results/comparison"), help="a folder")
    options = parser.parse_args()
    if options.frames < 3200:
        parser.error("give at least 3200 frames")
    if not find_spec("vip_hci"):
        parser.error('VIP is missing; run `make compare`, or pip install ".[compare]"')
    night = (options.output / f"{options.frames}_frames_seed_{options.seed}", options.frames, options.seed)
    with threadpool_limits(1):
        Night(night[0], 4 * options.frames, options.seed)
    with ProcessPoolExecutor(options.workers) as pool:
        jobs = {
            name: [pool.submit(_measure, *night, name, part) for part in reversed(_LENGTHS)]
            for name in reversed(STYLES)
        }
    limits = {name: [job.result() for job in reversed(jobs[name])] for name in STYLES}
    seconds = [options.frames // part / 1000 for part in _LENGTHS]
    contrasts = {name: [one["contrast"] for one in found] for name, found in limits.items()}
    print(f"{'seconds':14}", *(f"{value:9g}" for value in seconds))
    for name, values in contrasts.items():
        ratios = (f"{value / ours:.1f}" for value, ours in zip(values, contrasts[_OURS], strict=True))
        print(f"{name:14}", *(f"{value:9.2e}" for value in values), "  over ours:", *ratios)
    (options.output / "comparison.json").write_text(json.dumps({"seconds": seconds, **limits}, indent=1))
    draw(seconds, contrasts, options.output / "comparison.png")


if __name__ == "__main__":
    main()
