"""VIP's PCA, over whole frames and in annuli."""

from collections.abc import Iterable
from functools import partial
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter
from vip_hci.psfsub import pca, pca_annular

from benchmarks.comparison.observation import Observation
from benchmarks.comparison.scoring import Reduction, at_places
from benchmarks.unexplained.night import SAMPLING
from millispeckle.arrays import Array

_COMPONENTS = (1, 2, 3, 5, 8, 12, 20, 30, 50, 80, 120, 180)
_SMOOTHING = (0, 0.7, 1.4)  # σ in pixels; the last matches a planet's image
_UNSHARP = (1.5, 3)
_VIP = {"imlib": "opencv", "interpolation": "lanczos4", "verbose": False}


def _filtered(name: str, counts: Iterable[int], images: Iterable[Array]) -> dict[str, Array]:
    """The final image for each number of components, under every filter."""
    out = {}
    for count, image in zip(counts, map(np.nan_to_num, images), strict=True):
        rings = np.rint(np.hypot(*(np.indices(image.shape) - len(image) // 2))).astype(int)
        means = np.bincount(rings.ravel(), image.ravel()) / np.bincount(rings.ravel())
        levelled = {"none": image, "ring mean": image - means[rings]}
        levelled |= {f"{size} px": image - gaussian_filter(image, size) for size in _UNSHARP}
        for (high_pass, level), width in product(levelled.items(), _SMOOTHING):
            setting = f"{name}, {count} components, high-pass {high_pass}, smoothing {width} px"
            out[setting] = at_places(gaussian_filter(level, width), SAMPLING)
    return out


def _whole(observation: Observation, images: int, scaling: str | None, collapse: str) -> dict[str, Array]:
    frames, angles = observation.binned(images)
    counts = [count for count in _COMPONENTS if count < len(frames)]
    weights = frames.mean(axis=(1, 2)) ** -2  # the moments of best correction are the quietest
    options = {"weights": weights / weights.sum(), "check_memory": False, **_VIP}
    # VIP counts angles the other way round.
    final = pca(frames, -angles, ncomp=counts, scaling=scaling, collapse=collapse, **options)
    return _filtered(f"whole frames, {images} images, scaling {scaling}, {collapse}", counts, final)


def _annular(observation: Observation, images: int, gap: float) -> dict[str, Array]:
    """One annulus holds the ring. A frame's library has those in which a planet has moved by `gap` FWHM."""
    frames, angles = observation.binned(images)
    counts = [count for count in _COMPONENTS if count < len(frames) // 2]
    final = pca_annular(
        frames,
        -angles,
        ncomp=counts,
        fwhm=SAMPLING,
        radius_int=5,
        asize=8,
        delta_rot=gap,
        scaling="temp-mean",
        collapse="mean",
        **_VIP,
    )
    return _filtered(f"annular, {images} images, gap {gap} FWHM", counts, final)


REDUCTIONS: list[Reduction] = [
    *(
        partial(_whole, images=images, scaling=scaling, collapse=collapse)
        for images, scaling, collapse in product(
            (32, 128, 500), (None, "temp-mean", "temp-standard"), ("mean", "median")
        )
    ),
    *(
        partial(_whole, images=images, scaling=scaling, collapse=collapse)
        for images, scaling, collapse in (
            (2000, "temp-mean", "mean"),
            (2000, "temp-standard", "mean"),
            (2000, "temp-standard", "wmean"),
            (8000, "temp-standard", "mean"),
        )
    ),
    *(partial(_annular, images=images, gap=gap) for images, gap in product((32, 128), (0.1, 0.3, 0.6))),
]
