"""Take a static aberration out of HCIPy's closed loop, by the workflow's correction.csv as it is written.

    python correct.py FOLDER [--frames N] [--rounds N] [--seed N]

The pyramid and the mirror lie turned, shifted and magnified against the science arm, and the config is not
told by how much. Each round records the loop and runs correct.yaml. The table is added to the mirror's shape,
and the sensor's reference is recorded with that shape on, as on an internal source.
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

import hcipy as hp
import make_data as loop
import numpy as np
import pandas as pd
from astropy.io import fits
from scipy.ndimage import map_coordinates

TURN_DEG, SHIFT, SCALE = 4.0, 0.02 - 0.015j, 1.02
FLAW_RMS, CYCLES = 0.5, 4  # radians, with a power that falls as f^-2.5 out to about the camera's edge
NOLLS = range(4, 56)  # what is left is measured in these, whose speckles fall on the camera
PER_METRE = 2 * np.pi / loop.SCIENCE


def in_science_arm(paths: np.ndarray) -> np.ndarray:
    """(frame, sample), as the camera's pupil gets what the sensor's has."""
    places = (loop.GRID.x + 1j * loop.GRID.y) / loop.DIAMETER - SHIFT
    places = (places * np.exp(-1j * np.radians(TURN_DEG)) / SCALE + 0.5 + 0.5j) * loop.PIXELS - 0.5 - 0.5j
    maps = np.reshape(paths, (-1, loop.PIXELS, loop.PIXELS))
    return np.array([map_coordinates(one, [places.imag, places.real], mode="nearest") for one in maps])


def left(path: np.ndarray, modes: np.ndarray, weight: np.ndarray) -> float:
    """The rms over an aperture of what the Zernikes hold of a map, without piston, tip and tilt."""
    fitted, plane = (
        np.linalg.lstsq((some * weight).T, path * weight)[0] @ some
        for some in (modes, modes[: NOLLS.start - 1])
    )
    return float(PER_METRE * np.sqrt(np.average((fitted - plane) ** 2, weights=weight**2)))


def correct(folder: Path, frames: int, rounds: int, seed: int) -> None:
    """Print the static aberration that the camera has in each round, and after the last."""
    rng, weight = np.random.default_rng(seed), np.asarray(loop.PUPIL)
    modes = np.array(
        [
            hp.zernike_noll(noll, loop.DIAMETER, loop.GRID, radial_cutoff=False)
            for noll in range(1, NOLLS.stop)
        ]
    )
    cycles = np.hypot.outer(*[np.fft.fftfreq(2 * loop.PIXELS, 1 / loop.PIXELS)] * 2)
    spectrum = (
        np.fft.fft2(rng.normal(size=cycles.shape)) * np.maximum(cycles, 1) ** -1.25 * (cycles <= CYCLES)
    )
    flaw = np.fft.ifft2(spectrum).real[: loop.PIXELS, : loop.PIXELS].ravel()
    flaw -= np.linalg.lstsq((modes[:3] * weight).T, flaw * weight)[0] @ modes[:3]
    flaw *= FLAW_RMS / PER_METRE / flaw[weight > 0.5].std()
    mirror = loop.deformable_mirror()
    pokes, sensor = mirror.influence_functions.transformation_matrix.toarray().T, loop.Pyramid(mirror)
    shape = loop.GRID.zeros()
    (folder / "data").mkdir(parents=True, exist_ok=True)
    shutil.copy(Path(__file__).with_suffix(".yaml"), folder)

    def save(name: str, values: np.ndarray) -> None:
        fits.writeto(folder / "data" / f"{name}.fits", np.asarray(values), overwrite=True)

    save("pupil", loop.PUPIL.shaped)
    save("stop", loop.STOP.shaped)
    save("pokes", (pokes * (weight > 0)).reshape(-1, loop.PIXELS, loop.PIXELS))
    for number in range(rounds + 1):
        true, errors = loop.close_loop(frames, rng, sensor)
        paths = in_science_arm(true) + flaw
        whole, seen = (left(paths.mean(axis=0), modes, part) for part in (weight, weight * loop.STOP))
        print(
            f"After {number} corrections: {seen:.3f} rad rms inside the stop, {whole:.3f} in all", flush=True
        )
        if number < rounds:
            save("errors", (1e9 * errors).astype(np.float32))
            save("camera", loop.expose(paths, rng, planet=0))
            run = [
                sys.executable,
                "-m",
                "millispeckle.cli",
                "run",
                "correct.yaml",
                "results/loop/correction.csv",
            ]
            subprocess.run(run, cwd=folder, check=True)
            table = pd.read_csv(folder / "results" / "loop" / "correction.csv")
            shape += 1e-9 * table.correction[table.basis == "mode"].to_numpy() @ pokes
            sensor.reference = sensor.signal(sensor.image(shape))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seed", type=int, default=1)
    correct(**vars(parser.parse_args()))
