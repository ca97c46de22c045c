"""Measure each method's false flux, and keep it in a JSON file. Delete that file to measure again."""

import argparse
import json
import time
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.comparison.observation import Observation
from benchmarks.comparison.scoring import measure
from benchmarks.unexplained.night import Night

_PACKAGES = {"pca": "vip_hci", "trap": "trap", "millispeckle": "millispeckle"}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.comparison", description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=list(_PACKAGES), default=list(_PACKAGES))
    parser.add_argument("--frames", type=int, default=32_000, help="at least 1000")
    parser.add_argument("--seed", type=int, default=101, help="of the night that is scored")
    parser.add_argument(
        "--trial-seed", type=int, default=11, help="of the night on which settings are chosen"
    )
    parser.add_argument("--output", type=Path, default=Path("results/comparison"), help="a folder")
    options = parser.parse_args()
    if options.frames < 1000:
        parser.error("give at least 1000 frames")
    folder, seeds = options.output / f"{options.frames}_frames", (options.trial_seed, options.seed)
    kept = {name: folder / f"{name}_seeds_{seeds[0]}_{seeds[1]}.json" for name in options.methods}
    if missing := [name for name, path in kept.items() if not (path.exists() or find_spec(_PACKAGES[name]))]:
        parser.error(f'{missing[0]} is not installed; run `make compare`, or pip install ".[compare]"')
    trial, scored = (Observation(Night(options.frames, seed), folder) for seed in seeds)
    for name, path in kept.items():
        if not path.exists():
            reductions, began = (
                import_module(f"benchmarks.comparison.by_{name}").REDUCTIONS,
                time.process_time(),
            )
            with threadpool_limits(1):
                found = measure(reductions, trial if len(reductions) > 1 else None, scored)
            path.write_text(json.dumps(found | {"cpu_seconds": round(time.process_time() - began)}, indent=1))
        found = json.loads(path.read_text())
        print(
            f"{name:13} false flux {found['false_flux']:.2f} photons/frame, with {found['setting']}",
            flush=True,
        )


if __name__ == "__main__":
    main()
