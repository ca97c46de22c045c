"""Survey and fit random instruments, from a config of files, units and a wavelength."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

import millispeckle as ms
from benchmarks.instrument.observatory import Array, Observatory, Turbulence, detected, flat_band

STAR, PLANET = 3e5, (2.6, -2.2, 120)


def write_night(
    folder: Path,
    seed: int,
    lag: int = 0,
    turn: Callable[[Array], Array] = np.asarray,
    angle: float = 0,
    frames: int = 160,
    unseen: float = 0,
    **site: Any,
) -> dict[str, Any]:
    """HCIPy's files, and their config. `turn` takes the camera's maps to the sensor's."""
    rng = np.random.default_rng(seed)
    observatory = Observatory(40, **site)
    observatory.upstream = observatory.polish(0.1, rng)
    air = Turbulence(observatory, frames + lag, rng)
    true = air.seen() + (Turbulence(observatory, frames + lag, rng, unseen).seen() if unseen else 0)
    light = observatory.frames(true[lag:], [(0, 0, STAR), PLANET])
    inside = observatory.pupil.shaped > 0
    fits.writeto(folder / "sensor.fits", turn(air.seen(angle) * inside) * 1600 / (2 * np.pi))
    fits.writeto(folder / "camera.fits", 2 * detected(light, rng, read_noise=0.5))
    observed = {"path": str(folder / "camera.fits"), "gain": 0.5}
    return {
        "wavefronts": {"sensor": {"path": str(folder / "sensor.fits"), "units": "nm"}},
        "experiments": {"star": {"wavelength_nm": 1600, "observed": observed}},
    }


def drawn(rng: np.random.Generator) -> dict[str, Any]:
    """An instrument, whose sensor is turned by any angle, and misses some phase."""
    sampling, obstruction = rng.uniform(2, 4), rng.uniform(0.1, 0.25)
    mask = {"mask_radius": rng.uniform(1.5, 2.5)} if rng.random() < 0.7 else {"charge": 2}
    return mask | {
        "sampling": sampling,
        "camera_pixels": int(11 * sampling) + 4,
        "star_offset": tuple(rng.uniform(-2, 2, 2)),
        "obstruction": obstruction,
        "stop": (obstruction + rng.uniform(0.05, 0.2), rng.uniform(0.78, 0.97)),
        "pixel_fill": 1,
        "band": flat_band(0.05),
        "lag": int(rng.integers(20)),
        "angle": rng.uniform(0, 360),
        "turn": (lambda maps: maps[..., ::-1]) if rng.random() < 0.5 else np.asarray,
        "unseen": 0.1,
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.instrument.survey", description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(130, 138))
    warnings.simplefilter("ignore")
    print("| Mask | Found | Stop's outer diameter | Found | Survey, s | Flux | Contrast, 10⁻⁴ | Good fit |")
    for seed in parser.parse_args().seeds:
        site = drawn(np.random.default_rng(seed))
        with tempfile.TemporaryDirectory() as folder:
            config = write_night(Path(folder), seed, frames=400, **site)
            keys = config["experiments"]["star"] | {"fit_sources": [{"x": PLANET[0], "y": PLANET[1]}]}
            start, path = time.process_time(), config["wavefronts"]["sensor"]["path"]
            experiment, reading = ms.survey(path, ms.Experiment.from_dict(keys), units="nm")
            seconds, phase = time.process_time() - start, ms.read_wavefronts(path, experiment, **reading)
            fit = ms.estimate(
                ms.read_frames(keys["observed"]["path"], experiment), phase, experiment
            ).squeeze()
        kind, found = experiment.coronagraph.choice
        print(
            f"| {site.get('mask_radius', 'vortex'):.6} | {getattr(found, 'mask_radius', kind)} "
            f"| {site['stop'][1]:.3f} | {found.stop.outer if hasattr(found, 'stop') else ''} | {seconds:.0f} "
            f"| {fit.flux:.0f} ± {fit.flux_sigma:.0f} "
            f"| {1e4 * fit.contrast:.2f} ± {1e4 * fit.contrast_sigma:.2f} | {fit.good_fit.item()} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
