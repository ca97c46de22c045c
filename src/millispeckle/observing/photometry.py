"""Contrasts against the star's own image, and magnitudes.

A model's fluxes are those through the pupil. So the image's total is divided by the share of that light which
the model puts on such an image: past the apodiser and the stop, and within its edges.
"""

from collections.abc import Mapping

import numpy as np
import scipy
import xarray as xr

from millispeckle.adi.psf import read_psf
from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.files import open_file
from millispeckle.config.unstated import states
from millispeckle.fit.result import variable
from millispeckle.recording import Recording
from millispeckle.search.limits import with_magnitudes
from millispeckle.simulation.frames import expected_blocks
from millispeckle.units import delta_mag

_FRAMES = 64
_REACH, _CORE = 16, 2  # λ/D: beyond the first, no mask dims a source
_LEAST = 1e-3  # of a source's light
_MISSHAPEN = 0.5
"""Times the share that the mask takes: the error of a flux with no record, whose PSF the mask also bends."""
_PREFIXES = ("", "source_", "candidate_")


def with_photometry(result: xr.Dataset, experiment: Experiment, recording: Recording | None) -> xr.Dataset:
    """A fit or a search, with Δmag; and with `psf`, its contrasts against that. It needs any `recording`."""
    result = _against_psf(result, experiment, recording) if experiment.psf else result.copy()
    for prefix in (prefix for prefix in _PREFIXES if f"{prefix}contrast" in result):
        contrast, sigma = (result[f"{prefix}contrast{end}"].variable for end in ("", "_sigma"))
        magnitudes = delta_mag(contrast.values)
        error = 2.5 / np.log(10) * sigma.values * 10 ** (0.4 * magnitudes)
        result[f"{prefix}delta_mag"] = variable(contrast.dims, magnitudes, "magnitudes below the star", "mag")
        result[f"{prefix}delta_mag_sigma"] = variable(contrast.dims, error, "their standard error", "mag")
    return result


def _against_psf(result: xr.Dataset, experiment: Experiment, recording: Recording | None) -> xr.Dataset:
    star, error = psf_star(experiment, recording)
    result, searched = result.copy(), "threshold" in result
    for prefix in (prefix for prefix in _PREFIXES if f"{prefix}flux" in result):
        x, y = (result[(prefix or "source_" * (not searched)) + axis] for axis in "xy")
        radius = xr.apply_ufunc(np.hypot, x, y)
        share = radius.copy(data=mask_throughput(experiment, radius.values))
        # A model has the mask in it, while frames with no record show only what the mask has passed.
        for name in [name for name in result if str(name).startswith(f"{prefix}flux")] * experiment.alone:
            result[name] = result[name].copy(data=(result[name] / share).values)
        if f"{prefix}contrast" in result:
            contrast, sigma = (result[f"{prefix}flux{end}"].values / star for end in ("", "_sigma"))
            doubt = np.hypot(error / star, _MISSHAPEN * (1 - share.values).clip(0) if experiment.alone else 0)
            for end, values in (("", contrast), ("_sigma", np.hypot(sigma, contrast * doubt))):
                result[f"{prefix}contrast{end}"] = result[f"{prefix}contrast{end}"].copy(data=values)
            meaning = "share of a source's core that the focal mask passes"
            result[f"{prefix}throughput"] = variable(share.dims, share.values, meaning)
    if searched:
        share = mask_throughput(experiment, result["separation"].values) if experiment.alone else 1
        limit = result["contrast_5sigma"]
        result["contrast_5sigma"] = limit.copy(data=limit.values * float(result["star_flux"]) / star / share)
        result = with_magnitudes(result).assign(star_flux=result["star_flux"].copy(data=star))
    unit = experiment.flux_unit
    return result.assign(
        psf_star_flux=variable((), star, "the star's flux from `psf`, to which contrasts refer", unit),
        psf_star_flux_sigma=variable((), error, "its standard error", unit),
    )


def psf_star(experiment: Experiment, recording: Recording | None) -> tuple[float, float]:
    """The star's flux, in the sources' unit, and its error: the image's noise and `star_flux_sigma`."""
    file, gain = experiment.psf, (experiment.observed and experiment.observed.gain) or 1
    assert file is not None
    psf, image = read_psf(file), np.nan_to_num(open_file(file, "psf", ndim=2).read().astype(float))
    noise = 1.4826 * np.median(np.abs(scipy.ndimage.laplace(image))) * np.sqrt(image.size / 20)
    factor = file.scale * gain
    if recording is not None:
        # The pupil's samples describe only so wide an image, which holds all of their light.
        reach = (experiment.pupil.pixels / 2 - 1) * experiment.sampling
        centre = np.array([psf.centre.real, psf.centre.imag])
        first, last = (
            np.maximum(np.ceil(centre - reach), 0),
            np.minimum(centre + reach, np.array(image.shape[::-1]) - 1),
        )
        camera = {"pixels": _point((last - first + 1).astype(int)), "star": _point(centre - first)}
        some = recording.only(recording.spread(_FRAMES))
        factor /= _images(_optics(experiment, False, camera, star_flux=1), some).sum(axis=(1, 2)).mean()
    return factor * psf.total, float(np.hypot(factor * noise, experiment.star_flux_sigma or 0))


def mask_throughput(experiment: Experiment, separations: Array) -> Array:
    """A source's core over what it is off the focal mask, by a matched filter; at separations in λ/D."""
    table, coronagraph = experiment.psf and experiment.psf.throughput, experiment.coronagraph
    if experiment.alone and table:
        return np.interp(separations, *np.transpose(sorted(table))).clip(_LEAST)
    if coronagraph.none or (experiment.alone and not states(experiment, "coronagraph")):
        return np.ones(np.shape(separations))
    reach, half = min(_REACH, experiment.pupil.pixels / 2 - _CORE - 1), round(_CORE * experiment.sampling)
    flat, radii, shares = (
        Recording(np.zeros((1, *[experiment.pupil.pixels] * 2))),
        np.arange(0, reach, 0.25),
        [],
    )
    for radius in radii:
        camera = {"pixels": 2 * half + 1, "star": _point([half - radius * experiment.sampling, half])}
        sky = {"star_flux": 1e-20, "sources": [{"x": radius, "y": 0}], "bandwidth": 0}
        on, off = (_images(_optics(experiment, masked, camera, **sky), flat) for masked in (True, False))
        shares.append(np.sum(on * off) / np.sum(off**2))
    return np.interp(separations, radii, shares).clip(_LEAST)


def _optics(experiment: Experiment, masked: bool, camera: Mapping[str, object], **keys: object) -> Experiment:
    """The bare optics, with or without the focal mask."""
    coronagraph: object = experiment.coronagraph
    if not masked:
        kind, settings = experiment.coronagraph.choice
        clear = {key: getattr(settings, key) for key in ("stop", "apodizer") if hasattr(settings, key)}
        coronagraph = {"lyot": {**clear, "mask_transmission": 1}} if kind in ("lyot", "vortex") else "none"
    same = {key: getattr(experiment, key) for key in ("wavelength_nm", "pupil", "bandwidth")}
    camera = {**camera, "sampling": experiment.sampling}
    return Experiment.from_dict({**same, "coronagraph": coronagraph, "camera": camera, **keys})


def _images(experiment: Experiment, recording: Recording) -> Array:
    return np.concatenate(list(expected_blocks(experiment, recording)))


def _point(pair: object) -> dict[str, object]:
    return dict(zip("xy", np.asarray(pair).tolist(), strict=True))
