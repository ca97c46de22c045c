"""β Pictoris from NACO, and companions injected there: python -m benchmarks.adi.naco [FOLDER]"""

import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr
from astropy.io import fits
from scipy import ndimage

import millispeckle as ms
from millispeckle.arrays import Array

DATA = Path(__file__).parents[2] / "examples" / "naco" / "data"
SEPARATIONS = np.array([2.5, 3.5, 4.7, 7, 10])
"""λ/D."""
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class Naco:
    """The sequence, cut so that the star is in the middle. Positions are complex numbers in λ/D."""

    def __init__(self, folder: Path) -> None:
        files = {name: folder / f"naco_betapic_{name}.fits" for name in ("cube", "psf", "pa")}
        cube, self.psf, self.angles = (fits.getdata(file).astype(float) for file in files.values())
        self.frames = cube[:, 2:, 2:]
        self.experiment = ms.Experiment.from_dict(
            {
                "wavelength_nm": 3800,
                "pupil": {"diameter_m": 8.2},
                "camera": {"plate_scale_mas": 27.19},
                "psf": files["psf"],
                "rotation": {"path": files["pa"], "units": "deg", "sign": -1},
            }
        )

    def light(self, places: Iterable[complex], contrasts: Iterable[float]) -> Array:
        """Companions that turn with the field: the PSF's file, shifted by Fourier transforms."""
        side, middle = self.frames.shape[-1], len(self.psf) // 2
        spectrum, cube = np.fft.fft2(self.psf, (192, 192)), np.zeros(self.frames.shape)
        for place, contrast in zip(places, contrasts, strict=True):
            for frame, at in zip(
                cube, place * self.experiment.sampling * np.exp(-1j * np.radians(self.angles)), strict=True
            ):
                shift = np.array([at.imag, at.real]) + side // 2 - middle
                frame += contrast * np.fft.ifft2(ndimage.fourier_shift(spectrum, shift)).real[:side, :side]
        return cube

    def scan(self, frames: Array, **keys: float) -> xr.Dataset:
        with warnings.catch_warnings(action="ignore", category=ms.FitWarning):
            return ms.scan(frames, None, self.experiment.replace(scan=keys))


def candidates(result: xr.Dataset) -> Array:
    return (result["candidate_x"] + 1j * result["candidate_y"]).values


def main(folder: Path = DATA, runs: int = 8) -> None:
    """Each run adds five companions, at ten times the σ of their rings, and searches without being told."""
    naco = Naco(folder)
    first = naco.scan(naco.frames)
    planet, rows, false = candidates(first)[0], [], 0
    contrasts = 2 * first["contrast_5sigma"].interp(separation=SEPARATIONS).values
    for run in range(runs):
        places = SEPARATIONS * np.exp(
            1j * (2 * np.pi * run / runs + GOLDEN_ANGLE * np.arange(len(SEPARATIONS)))
        )
        kept = np.abs(places - planet) > 2
        found = naco.scan(naco.frames + naco.light(places[kept], contrasts[kept]))
        distance = np.abs(candidates(found)[:, None] - np.r_[places[kept], planet])
        false += int(np.sum(distance.min(axis=1) > 1))
        for ring, apart in zip(np.flatnonzero(kept), distance.T, strict=False):
            one = found.isel(candidate=apart.argmin())
            errors = [
                (one[f"candidate_{name}"] - true) / one[f"candidate_{name}_sigma"]
                for name, true in (
                    ("contrast", contrasts[ring]),
                    ("x", places[ring].real),
                    ("y", places[ring].imag),
                )
            ]
            rows.append([ring, apart.min() < 1, one["candidate_contrast"] / contrasts[ring], *errors])
    table = np.array(rows, float)
    print(f"{false} false candidates in {runs} searches")
    print(
        "| Separation (λ/D) | Found | Flux over the truth | Flux error, rms (σ) | Position error, rms (σ) |"
    )
    for name, chosen in [
        *((f"{r:g}", table[:, 0] == i) for i, r in enumerate(SEPARATIONS)),
        ("All", table[:, 0] >= 0),
    ]:
        own = table[chosen & (table[:, 1] > 0)]
        bias = f"{own[:, 2].mean():.3f} ± {own[:, 2].std(ddof=1) / np.sqrt(len(own)):.3f}"
        flux, position = (np.sqrt(np.mean(errors**2)) for errors in (own[:, 3], own[:, 4:]))
        print(f"| {name} | {len(own)} of {chosen.sum()} | {bias} | {flux:.2f} | {position:.2f} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else DATA)
