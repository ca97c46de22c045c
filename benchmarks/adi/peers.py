"""NACO's frames beside VIP's PCA and ANDROMEDA: .venv-compare/bin/python -m benchmarks.adi.peers [FOLDER]

Each method makes a map of flux. Its noise at one separation is that map's scatter round the ring, on frames
without β Pictoris b, over its response there to faint companions of known flux.
"""

import sys
import time
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage
from vip_hci.invprob import andromeda
from vip_hci.psfsub import pca, pca_annular

from benchmarks.adi.naco import DATA, GOLDEN_ANGLE, SEPARATIONS, Naco, candidates
from millispeckle.arrays import Array

_VIP = {"imlib": "opencv", "interpolation": "lanczos4", "verbose": False}
_FWHM = 4.6  # pixels
_RUNS = 4

Map = Callable[[Array], Array]
"""From complex positions in λ/D to the map's values."""


def _reader(image: Array, per_unit: float, star: complex) -> Map:
    def read(places: Array) -> Array:
        at = places * per_unit + star
        return ndimage.map_coordinates(np.nan_to_num(image), [at.imag, at.real], order=3)

    return read


def ours(naco: Naco, frames: Array) -> Iterator[tuple[str, Map]]:
    """The map of a search that lists no candidate."""
    flux = naco.scan(frames, max_candidates=0)["flux"]
    yield "defaults", _reader(flux.values, 2, -2 * complex(flux["x"][0], flux["y"][0]))


def vip_pca(naco: Naco, frames: Array) -> Iterator[tuple[str, Map]]:
    """Full-frame and annular, each smoothed to four degrees, with and without a high-pass filter."""
    images = {
        f"full frame, {n} components": pca(frames, naco.angles, ncomp=n, **_VIP)
        for n in (3, 5, 10, 15, 20, 30)
    }
    for n, gap in product((5, 15), (0.2, 0.5, 1)):
        images[f"annular, {n} components, delta_rot {gap}"] = pca_annular(
            frames, naco.angles, ncomp=n, delta_rot=gap, fwhm=_FWHM, asize=7, radius_int=4, **_VIP
        )
    for (name, image), width, unsharp in product(images.items(), (0, 0.7, 1.3, 1.9), (0, 1)):
        smooth = ndimage.gaussian_filter(np.nan_to_num(image), width)
        smooth -= unsharp * ndimage.gaussian_filter(smooth, _FWHM / 2)
        yield (
            f"{name}, smoothed by {width}{', high-pass' * unsharp}",
            _reader(smooth, naco.experiment.sampling, (1 + 1j) * (len(image) // 2)),
        )


def vip_andromeda(naco: Naco, frames: Array) -> Iterator[tuple[str, Map]]:
    """Its map has an even size, with the star between the middle pixels. A wider PSF would narrow it."""
    sampling, core = naco.experiment.sampling, naco.psf[11:-11, 11:-11]
    for gap, fraction in product((0.25, 0.5, 1), (0.25, 0.5)):
        image = andromeda(
            cube=frames.copy(), oversampling_fact=sampling / 2, angle_list=naco.angles, psf=core.copy(),
            min_sep=gap, filtering_fraction=fraction, iwa=1.5, precision=10,
        )[0]  # fmt: skip
        yield (
            f"min_sep {gap}, filtering_fraction {fraction}",
            _reader(image, sampling, (1 + 1j) * (len(image) - 1) / 2),
        )


def main(folder: Path = DATA) -> None:
    naco = Naco(folder)
    first = naco.scan(naco.frames)
    planet, contrast = candidates(first)[0], float(first["candidate_contrast"][0])
    empty = naco.frames - naco.light([planet], [contrast])
    faint = first["contrast_5sigma"].interp(separation=SEPARATIONS).values
    turns = np.add.outer(2 * np.pi * np.arange(_RUNS) / _RUNS, GOLDEN_ANGLE * np.arange(len(SEPARATIONS)))
    probes, circle = SEPARATIONS * np.exp(1j * turns), np.exp(2j * np.pi * np.arange(360) / 360)
    for title, method in (("millispeckle", ours), ("PCA", vip_pca), ("ANDROMEDA", vip_andromeda)):
        began, real, blank = time.process_time(), dict(method(naco, naco.frames)), dict(method(naco, empty))
        seconds = (time.process_time() - began) / 2
        runs = [dict(method(naco, empty + naco.light(places, faint))) for places in probes]
        limits, snr = {}, {}
        for name, read in blank.items():
            rings = [
                ring[np.abs(ring - planet) > 1.5] for ring in np.outer([*SEPARATIONS, abs(planet)], circle)
            ]
            scatter = np.array([read(ring).std() for ring in rings])
            gain = (
                np.mean([run[name](at) - read(at) for run, at in zip(runs, probes, strict=True)], axis=0)
                / faint
            )
            limits[name] = np.where(gain > 0, 5 * scatter[:-1] / gain, np.inf) / contrast
            snr[name] = float((real[name](np.array([planet]))[0] - read(rings[-1]).mean()) / scatter[-1])
        best = " | ".join(f"{limit:.3f}" for limit in np.min(list(limits.values()), axis=0))
        print(f"| {title} | {best} | {max(snr.values()):.1f} |")
        print(
            "   best:", [min(limits, key=lambda name: limits[name][ring]) for ring in range(len(SEPARATIONS))]
        )
        print(
            f"   for the planet: {max(snr, key=snr.__getitem__)}; {seconds:.0f} s for all settings",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:2]))
