"""Companions that are added to the frames, and what a blind search makes of them."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
import xarray as xr

from millispeckle import progress
from millispeckle.adi import scan_alone
from millispeckle.adi.psf import read_psf
from millispeckle.arrays import Array, Cube
from millispeckle.config.experiment import Experiment
from millispeckle.config.scan import Scan
from millispeckle.errors import InputError
from millispeckle.fit.fitter import Fitter
from millispeckle.fit.flux_scale import FluxScale
from millispeckle.instrument.camera import star_pixel
from millispeckle.instrument.sky import build_timeline
from millispeckle.model.view import ExactView
from millispeckle.observing.parts import SAME
from millispeckle.observing.photometry import mask_throughput, with_photometry
from millispeckle.recording import Chunk, Recording
from millispeckle.search import scan_recording
from millispeckle.search.grid import blind
from millispeckle.simulation.noise import BLOCK, noisy

Light = Callable[[Array, range], Array]
"""For a place (xy) and some rows: the frames of a source of unit flux."""

_CLEAR = 2  # λ/D from a real source
_MARGIN = 3  # λ/D on either side of the ring that are searched


def places(scan: xr.Dataset, experiment: Experiment, ring: int, level: int) -> tuple[float, Array]:
    """A ring's separation, and one flux's places (angle, xy): cells of the map, evenly around the ring."""
    injection, curve = experiment.injection, scan["separation"].values
    assert injection is not None
    if not (len(curve) and scan["good_fit"] and scan["converged"]):
        raise InputError("injection: the search is poor or has no contrast curve; mend that first")
    spread = np.geomspace(min(curve[0] + 1, curve[-1]), max(curve[-1] - 1, curve[0]), injection.rings)
    separation = (injection.separations or spread)[ring]
    cells = (scan["x"].values + 1j * scan["y"].values[:, None])[np.isfinite(scan["snr"].values)]
    cells = cells[np.all(np.abs(cells[:, None] - _real_sources(scan)) > _CLEAR, axis=1)]
    cells = cells[np.abs(np.abs(cells) - separation) <= 0.6 * (experiment.scan or Scan()).step]
    if not len(cells):
        raise InputError(f"injection.separations: no empty place was searched at {separation:g} λ/D; drop it")
    turns = (np.arange(injection.angles) + level / len(injection.sigmas)) / injection.angles
    chosen = cells[np.argsort(np.angle(cells))][(turns * len(cells)).astype(int)]
    return float(separation), np.column_stack([chosen.real, chosen.imag])


def _real_sources(scan: xr.Dataset) -> Array:
    kinds = [kind for kind in ("source", "candidate") if f"{kind}_x" in scan]
    return np.concatenate([scan[f"{kind}_x"].values + 1j * scan[f"{kind}_y"].values for kind in kinds])


def recover(
    scan: xr.Dataset,
    experiment: Experiment,
    recording: Recording,
    where: tuple[int, int],
    keys: tuple[int | str, ...],
    folder: Path,
) -> xr.Dataset:
    """Add one ring's companions of one flux, each alone, and search for it. `folder` holds the frames.

    `scan` is the search without them. `keys` seed their photons. Frames with no record have an empty phase.
    """
    assert experiment.injection is not None and recording.frames is not None
    (separation, points), whole = places(scan, experiment, *where), experiment.scan or Scan()
    sigma = np.interp(separation, scan["separation"], scan["contrast_5sigma"]) / 5 * float(scan["star_flux"])
    flux, real = experiment.injection.sigmas[where[1]] * sigma, _real_sources(scan)
    experiment = blind(experiment).replace(fit_sources=[{"x": one.real, "y": one.imag} for one in real])
    light = _of_psf(experiment, recording) if experiment.alone else _of_model(experiment, recording)
    # A ring alone is searched, with its share of the false alarms, and so at the threshold of the whole.
    radius = np.hypot(*np.meshgrid(scan["x"], scan["y"]))[np.isfinite(scan["snr"].values)]
    if (outer := separation + _MARGIN) < scan["separation"].max():
        whole = whole.replace(outer=outer)
    part = whole.replace(inner=max(whole.inner, separation - _MARGIN))
    share = np.mean((part.inner <= radius) & (radius <= (part.outer or np.inf)))
    experiment, rows = experiment.replace(scan=part.replace(false_alarm=whole.false_alarm * share)), []
    with TemporaryFile(dir=folder) as file:
        frames = np.memmap(file, np.float32, "w+", shape=recording.frames.shape)
        for number, (x, y) in enumerate(points):
            progress.begin(f"companion {number + 1} of {len(points)}")
            _add(
                frames,
                recording.frames,
                lambda span, at=(x, y): flux * light(np.array(at), span),
                experiment,
                (*keys, *where, number),
            )
            found = _search(frames, experiment, recording)
            close = np.hypot(found["x"] - x, found["y"] - y) <= SAME
            rows.append(
                {
                    "x": x,
                    "y": y,
                    "injected": flux,
                    "before": float(scan["flux"].sel(x=x, y=y, method="nearest")),
                    "recovered": float(found["flux"].sel(x=x, y=y, method="nearest")),
                    "recovered_sigma": float(found["flux_sigma"].sel(x=x, y=y, method="nearest")),
                    "peak_snr": float(found["snr"].where(close).max()),
                    "found": bool(
                        (np.hypot(found["candidate_x"] - x, found["candidate_y"] - y) <= SAME).any()
                    ),
                }
            )
    return xr.Dataset(
        {name: ("angle", [row[name] for row in rows]) for name in rows[0]}, {"separation": separation}
    )


def _search(frames: Array, experiment: Experiment, recording: Recording) -> xr.Dataset:
    if experiment.alone:
        return with_photometry(scan_alone(frames, experiment, recording.numbers), experiment, None)
    return scan_recording(replace(recording, frames=frames), experiment)


def _add(
    out: Array, frames: Cube, light: Callable[..., Array], experiment: Experiment, keys: tuple[int | str, ...]
) -> None:
    """With the companion's own photon noise, where the frames are in photons."""
    counting = experiment.model_copy(update={"camera": experiment.camera.replace(read_noise=0, ceiling=None)})
    for start in range(0, len(out), BLOCK):
        span = slice(start, start + BLOCK)
        added = light(range(len(out))[span]).reshape(out[span].shape)
        if experiment.flux_unit.startswith("photons"):  # a measured image may dip below zero
            added = noisy(np.maximum(added, 0), counting, keys, start) + np.minimum(added, 0)
        out[span] = np.minimum(frames[span] + added, experiment.camera.ceiling or np.inf)


def _of_model(experiment: Experiment, recording: Recording) -> Light:
    """By the fit of the frames as they are, so with its calibration, its aberration and its sensor."""
    fitted = Fitter(
        experiment.replace(fit=experiment.fit.replace(hold_out=None)), "exact", recording
    ).finish()[0]
    problem, terms = fitted.problem, fitted.problem.model.at(fitted.solution.theta)
    spectrum = problem.stars / problem.stars.mean() / FluxScale.of(fitted).gains.mean()

    def light(place: Array, rows: range) -> Array:
        out = np.zeros((len(rows), *problem.shape), np.float32)
        for chunk in problem.chunks(rows):
            for term in terms(chunk):
                assert isinstance(term.view, ExactView)
                image = term.view.trial_images(place[None])[:, 0]
                out[chunk.rows - rows.start, term.channel] += term.share * spectrum[term.channel] * image
        return out

    return light


def _of_psf(experiment: Experiment, recording: Recording) -> Light:
    assert experiment.psf is not None
    psf, numbers, (rows, columns) = read_psf(experiment.psf), recording.frame_numbers, experiment.camera.shape
    angles = build_timeline(experiment, recording.span).angles(Chunk(numbers, numbers, np.zeros(0)))
    turns = np.exp(1j * (np.zeros(len(numbers)) if angles is None else angles))[:, None, None]
    pixels = np.add.outer(1j * np.arange(rows), np.arange(columns)) - complex(*star_pixel(experiment))

    def light(place: Array, rows: range) -> Array:
        track = experiment.sampling * complex(*place) * turns[rows.start : rows.stop]
        return mask_throughput(experiment, np.hypot(*place)) * psf(pixels - track)

    return light
