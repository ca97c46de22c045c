"""TRAP, which fits a moving source together with time series that it takes from other pixels."""

import io
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy import units
from astropy.io import fits
from trap.parameters import Instrument, TrapReductionConfig
from trap.reduction_wrapper import run_complete_reduction

from benchmarks.comparison.observation import PLANETS, Observation
from benchmarks.comparison.scoring import PLACES, Reduction, at_places
from benchmarks.unexplained.night import DIAMETER, SAMPLING, SIDE, WAVELENGTH
from millispeckle.arrays import Array

_MARGIN = 8  # blank pixels, so that TRAP's stamp of a source fits on the frame


def _instrument(read_noise: float) -> Instrument:
    scale = units.pixel_scale(WAVELENGTH / DIAMETER / SAMPLING * units.rad / units.pixel)
    wavelengths = np.array([WAVELENGTH]) * units.m
    return Instrument("night", scale, DIAMETER * units.m, readnoise=read_noise, wavelengths=wavelengths)


def _trap(
    observation: Observation, images: int, components: int, read_noise: float | None
) -> dict[str, Array]:
    """The temporal model's contrast. Given a `read_noise`, TRAP weights by that and the photon noise."""
    frames, angles = observation.binned(images)
    region = np.zeros((SIDE + 2 * _MARGIN,) * 2, bool)
    cells = at_places(np.arange(region.size).reshape(region.shape), SAMPLING)
    # Each place is a fit of its own, and the throughput needs only those of the planets.
    region.flat[cells[np.isin(PLACES, PLANETS)] if observation.lit else cells] = True
    with TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):  # it always draws a progress bar
        config = TrapReductionConfig(
            search_region=region,
            data_auto_crop=False,
            use_multiprocess=False,
            result_folder=folder,
            estimate_noise_from_data=read_noise is not None,
        )
        run_complete_reduction(
            np.pad(frames, [(0, 0), (_MARGIN,) * 2, (_MARGIN,) * 2]),
            observation.psf(),
            angles,
            _instrument(read_noise or 0),
            config,
            [components / len(frames)],
            valid_pixel_mask=np.pad(np.ones((SIDE, SIDE), bool), _MARGIN),
        )
        image = fits.getdata(next(Path(folder).glob("detection_*")), memmap=False)[0]
    weights = "unweighted" if read_noise is None else f"weighted with a read noise of {read_noise}"
    return {f"{images} images, {components} components, {weights}": at_places(image, SAMPLING)}


REDUCTIONS: list[Reduction] = [
    partial(_trap, images=images, components=components, read_noise=read_noise)
    for images, components, read_noise in (
        (32, 5, None),
        (128, 20, None),
        (500, 100, None),
        (128, 20, 1),
        (500, 100, 1),
        (2000, 25, 1),
        (2000, 50, 1),
        (2000, 100, 1),
        (8000, 100, 1),
        (2000, 100, 0),
        (2000, 150, 0),
        (4000, 100, 0),
    )
]
