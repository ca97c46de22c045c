"""The methods, each as a list of reductions to choose from."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter
from vip_hci.preproc import cube_collapse, cube_derotate
from vip_hci.psfsub import pca

import millispeckle as ms
from benchmarks.comparison.curves import CELLS, INNER, OUTER, STEP, STEP_PIXELS, Reduction
from benchmarks.comparison.observations import (
    BAND,
    DEG_PER_FRAME,
    READ_NOISE,
    SAMPLING,
    SIDE,
    STAR,
    Observation,
)
from millispeckle.arrays import Array

_COMPONENTS = (1, 2, 5, 10, 20, 40, 70, 110, 160, 240)
_BINS = (25, 100, 500)  # images into which the frames are averaged
_SMOOTHING = (0, 0.7, 1.4)  # σ in pixels; the last matches the planet's image
_UNSHARP = (1.5, 3)
_VIP = {"imlib": "opencv", "interpolation": "lanczos4"}
_QUIET = {"verbose": False, "check_memory": False}

Images = Iterator[tuple[str, Array]]


def search(observation: Observation) -> dict[str, Array]:
    """The plain map of contrast, from the pyramid's own report. It is told nothing about the sensor."""
    count, folder = len(observation.frames), observation.night.folder
    keys = {
        "first_frame": observation.first,
        "frames": count,
        "wavelength_nm": 1250,
        "bandwidth": BAND,
        "pupil": {"pixels": 48, "mask": "pupil.fits"},
        "coronagraph": {"lyot": {"mask_radius": 2, "stop": {"mask": "stop.fits"}}},
        "camera": {"sampling": SAMPLING, "pixels": SIDE, "pixel_fill": 1, "read_noise": READ_NOISE},
        "star_flux": STAR,
        "rotation": {"span_deg": DEG_PER_FRAME * count},
        "aberration": {"modes": "auto"},
        "sensor": {"calibrate": True},
        "scan": {"step": STEP, "inner": INNER, "outer": OUTER, "max_candidates": 0},
    }
    experiment = ms.Experiment.from_dict(keys, folder)
    # A plain map does not fit the injected planets, and says so.
    with warnings.catch_warnings(action="ignore"):
        phase = ms.read_wavefronts(folder / "pyramid.fits", experiment)
        flux = ms.scan(observation.frames, phase, experiment)["flux"]
    return {"defaults": _at_cells(flux.values / STAR, 1)}


def _at_cells(image: Array, stride: int) -> Array:
    x, y = (len(image) // 2 + stride * CELLS).T
    return image[y, x]


def _rings(image: Array) -> Array:
    """Each pixel's distance from the star, to the nearest pixel."""
    return np.rint(np.hypot(*(np.indices(image.shape) - len(image) // 2))).astype(int)


def _by_ring(image: Array, width: int = 1) -> Array:
    """The mean over each pixel's ring."""
    rings = _rings(image) // width
    return (np.bincount(rings.ravel(), image.ravel()) / np.bincount(rings.ravel()))[rings]


def _filtered(
    observation: Observation, images: Callable[..., Images], **settings: object
) -> dict[str, Array]:
    """Every final image of a reduction, under every filter."""
    name = ", ".join(f"{key} {value}" for key, value in settings.items())
    out = {}
    for label, image in images(observation, **settings):
        image = np.nan_to_num(image)
        levelled = {"none": image, "ring mean": image - _by_ring(image)}
        levelled |= {f"{size} px": image - gaussian_filter(image, size) for size in _UNSHARP}
        for (high_pass, level), smoothing in product(levelled.items(), _SMOOTHING):
            values = _at_cells(gaussian_filter(level, smoothing), STEP_PIXELS)
            out[f"{name}, {label}, high-pass {high_pass}, smoothing {smoothing} px"] = values
    return out


def _binned(observation: Observation, bins: int) -> tuple[Array, Array, Array]:
    """The target, the reference, and the angles, which VIP counts the other way round."""
    binning = max(len(observation.frames) // bins, 1)
    target, reference, angles = (
        values[: len(values) // binning * binning]
        .reshape(-1, binning, *values.shape[1:])
        .mean(axis=1, dtype=float)
        for values in (observation.frames, observation.reference, -observation.angles_deg)
    )
    return target, reference, angles


def _subtracted(observation: Observation, bins: int, scaling: str) -> Images:
    """Take the reference star's long exposure off each of the target's, turn them back and add them."""
    target, reference, angles = _binned(observation, bins)
    star = reference.mean(axis=0)
    if scaling == "none":
        residuals = target - star
    else:
        width = {"whole frame": len(star), "rings": 3}[scaling]
        norm = _by_ring(star**2, width)
        residuals = np.array([frame - star * _by_ring(frame * star, width) / norm for frame in target])
    turned = cube_derotate(residuals, angles, **_VIP)
    for collapse in ("mean", "median"):
        yield f"collapse {collapse}", cube_collapse(turned, collapse)
    # The moments of best correction are the quietest.
    weights = 1 / residuals.var(axis=(1, 2))
    yield "collapse weighted", np.average(turned, axis=0, weights=weights)


def _principal(
    observation: Observation, library: str, bins: int, scaling: str | None, collapse: str
) -> Images:
    """Full-frame PCA, with components from the target (ADI), the reference (RDI), or both (ARDI)."""
    target, reference, angles = _binned(observation, bins)
    counts = [count for count in _COMPONENTS if count < len(target)]
    options = {} if library == "ADI" else {"cube_ref": reference, "ref_strategy": library}
    if collapse == "wmean":
        weights = target.mean(axis=(1, 2)) ** -2
        options["weights"] = weights / weights.sum()
    images = pca(
        target,
        angles,
        ncomp=counts,
        scaling=scaling,
        collapse=collapse,
        svd_mode="eigen",
        **options,
        **_VIP,
        **_QUIET,
    )
    return zip((f"{count} components" for count in counts), images, strict=True)


def _grid(images: Callable[..., Images], **choices: tuple) -> list[Reduction]:
    settings = (dict(zip(choices, values, strict=True)) for values in product(*choices.values()))
    return [partial(_filtered, images=images, **setting) for setting in settings]


def _principal_grid(*libraries: str) -> list[Reduction]:
    scalings, collapses = (None, "temp-mean", "temp-standard"), ("median", "wmean")
    return _grid(_principal, library=libraries, bins=_BINS, scaling=scalings, collapse=collapses)


METHODS: dict[str, list[Reduction]] = {
    "reference": _grid(_subtracted, bins=_BINS, scaling=("none", "whole frame", "rings")),
    "pca": _principal_grid("ADI"),
    "pca_reference": _principal_grid("RDI", "ARDI"),
    "millispeckle": [search],
}
