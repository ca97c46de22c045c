"""Simulate, add noise, estimate and scan."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from millispeckle.api.frames import alone
from millispeckle.api.inputs import (
    check_experiment_type,
    frames_cube,
    instrument_of,
    instrument_to_fit,
    phase_cube,
)
from millispeckle.api.pairing import record
from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.unstated import states
from millispeckle.config.workflow import mismatch
from millispeckle.errors import InputError
from millispeckle.files.netcdf import provenance
from millispeckle.fit.fitter import Fitter
from millispeckle.fit.jointly import fit_jointly
from millispeckle.fit.shared import SharedWeights, shares_weights
from millispeckle.fit.warnings_ahead import warn_ahead
from millispeckle.instrument.camera import camera_axes
from millispeckle.instrument.parts import Instrument
from millispeckle.observing.astrometry import epoch_mjd
from millispeckle.observing.results import calibrated
from millispeckle.recording import Recording, exposure_index
from millispeckle.simulation.frames import expected_blocks
from millispeckle.simulation.noise import noisy
from millispeckle.simulation.sensor import SensedSequence, true_given_report
from millispeckle.wavefronts.angles import warn_of_angles


def _keys(seed: int) -> tuple[int]:
    if not isinstance(seed, int | np.integer):
        raise InputError(f"seed: got {seed!r:.40}; pass a whole number")
    return (int(seed),)


def _frames(values: Array, experiment: Experiment, long_name: str) -> xr.DataArray:
    coords: dict[str, Any] = {
        "time": ("time", np.arange(len(values)), {"long_name": "frame number", "units": "1"})
    }
    if experiment.channels:
        coords["channel"] = (
            "channel",
            experiment.wavelengths,
            {"long_name": "wavelength", "units": "nm"},
        )
    for name, axis in zip("yx", camera_axes(experiment), strict=True):
        coords[name] = (name, axis, {"long_name": f"angle from the star along {name}", "units": "lambda/D"})
    return xr.DataArray(values, coords, list(coords), "frames", {"long_name": long_name, "units": "photons"})


def _expected(recording: Recording, instrument: Instrument) -> Array:
    return np.concatenate(list(expected_blocks(instrument, recording)))


def simulate(phase: Any, experiment: Experiment, *, seed: int = 0) -> xr.DataArray:
    """Noise-free photons (time, [channel,] y, x), for the phase (time, y, x) that the sensor reports.

    Where the experiment has a `sensor`, the frames are those of a true phase that could lie behind that
    report, drawn with `seed`.
    """
    instrument = instrument_of(experiment)
    cube = phase_cube(phase, instrument)
    if experiment.sensor:
        cube = true_given_report(cube, experiment, _keys(seed))
    recording = Recording(cube, index=exposure_index(cube.shape[0], experiment.camera.exposure_frames))
    expected = _expected(recording, instrument)
    warn_of_angles(experiment, None, len(expected))
    return _frames(expected, experiment, "expected photons")


def sense(residual: Any, experiment: Experiment, *, seed: int = 0) -> tuple[xr.DataArray, xr.DataArray]:
    """Noise-free photons for an AO residual (time, y, x), and what the experiment's sensor reports of it."""
    sequence = SensedSequence(phase_cube(residual, instrument_of(experiment)), experiment, _keys(seed))
    expected = simulate(sequence.true[:], experiment.replace(sensor=None))
    attrs = {"long_name": "phase that the sensor reports", "units": "rad"}
    return expected, xr.DataArray(sequence.reported[:], dims=("time", "y", "x"), name="phase", attrs=attrs)


def add_noise(expected: Any, experiment: Experiment, seed: int = 0) -> xr.DataArray:
    """One realization of photon and read noise. The same seed gives the same frames."""
    check_experiment_type(experiment)
    mean = np.asarray(frames_cube(expected, experiment, "expected"))
    if not (np.isfinite(mean).all() and mean.min() >= 0):
        raise InputError("expected: it holds negative values, NaN or infinity; pass the result of simulate")
    return _frames(noisy(mean, experiment, _keys(seed)), experiment, "detected photons")


def estimate(frames: Any, phase: Any, experiment: Experiment, estimator: str | None = None) -> xr.Dataset:
    """Fit the sources' flux and the static aberration to frames (time, [channel,] y, x) in photons.

    `phase` is what the sensor reports. `estimator` defaults to the experiment's first, which is `exact`
    unless it says otherwise. NaN marks a bad pixel. A fit that is in doubt raises a `FitWarning`.

    With None for `phase`, the experiment's `psf` gives a source's shape, and the frames may be in any counts.
    """
    if phase is None:
        from millispeckle.adi import estimate_alone

        cube, experiment, numbers = alone(frames, instrument_to_fit(experiment, False).experiment)
        experiment = experiment.replace(estimators=estimator) if estimator else experiment
        return _finished(estimate_alone(cube, experiment, numbers), experiment, None)
    recording, instrument = record(frames, phase, instrument_to_fit(experiment, True))
    experiment = instrument.experiment
    estimator = estimator or experiment.estimators[0]
    warn_ahead(experiment, recording.span)
    warn_of_angles(experiment, frames, len(frames))
    if experiment.weights == "truth":
        recording = replace(recording, truth=_expected(recording, instrument))
    assert recording.frames is not None
    if shares_weights(experiment, estimator) and np.isfinite(np.asarray(recording.frames[:])).all():
        system = SharedWeights(instrument, estimator, recording)
        (fit,) = system.fit(system.factor(), [recording.frames])
    else:
        fit = Fitter(instrument, estimator, recording).fit()
    if not states(experiment, "wavelength_nm"):
        fit = fit.drop_vars([name for name in fit if str(name).endswith("_nm")])
    return _finished(fit, experiment, recording)


def scan(frames: Any, phase: Any, experiment: Experiment) -> xr.Dataset:
    """Search for sources: maps of `flux`, `flux_sigma` and `snr`, the candidates and a contrast curve.

    `phase` may be None, as for `estimate`.
    """
    from millispeckle.adi import scan_alone
    from millispeckle.search import scan_recording

    if phase is None:
        cube, experiment, numbers = alone(frames, instrument_to_fit(experiment, False).experiment)
        _check_epoch(experiment)
        return _finished(scan_alone(cube, experiment, numbers), experiment, None, numbers)
    recording, instrument = record(frames, phase, instrument_to_fit(experiment, True))
    warn_ahead(instrument.experiment.replace(fit_sources=experiment.fit_sources or ()), recording.span)
    warn_of_angles(instrument.experiment, frames, len(frames))
    _check_epoch(instrument.experiment)
    return _finished(scan_recording(recording, instrument), instrument.experiment, recording)


def _check_epoch(experiment: Experiment) -> None:
    if experiment.astrometry:
        epoch_mjd(experiment)


def _finished(
    result: xr.Dataset, experiment: Experiment, recording: Recording | None, numbers: Array | None = None
) -> xr.Dataset:
    return calibrated(result, experiment, recording, numbers).assign_attrs(provenance(experiment, None))


def combine(scans: Mapping[str, xr.Dataset] | Iterable[xr.Dataset]) -> xr.Dataset:
    """One search of several sequences on a star, from the results of `scan` or the workflow's scan.nc.

    It is laid out as they are, and has each one's flux beside the whole's. A mapping gives them names.
    """
    from millispeckle.observing.combine import combine as combined

    named = scans if isinstance(scans, Mapping) else dict(enumerate(scans))
    if not (named and all(isinstance(one, xr.Dataset) and "threshold" in one for one in named.values())):
        raise InputError("scans: pass a list of searches, as `scan` returns them")
    experiments = {
        str(name): Experiment.from_dict(json.loads(one.attrs["experiment"])) for name, one in named.items()
    }
    if reason := mismatch(experiments):
        raise InputError(f"scans: {reason}")
    result = combined({str(name): (one, experiments[str(name)]) for name, one in named.items()})
    return result.assign_attrs(provenance(next(iter(experiments.values())), None))


def estimate_jointly(sequences: Iterable[tuple[Any, Any, Experiment]]) -> xr.Dataset:
    """Fit the same sources to several (frames, phase, experiment) on one star, by `exact`.

    Each sequence keeps its own aberration, calibration, sensor and star's flux. The result has the common
    `contrast` and places, and each sequence's own contrast beside them.
    """
    paired = [record(frames, phase, instrument_to_fit(experiment)) for frames, phase, experiment in sequences]
    if not (paired and paired[0][1].experiment.fitted_positions):
        raise InputError("sequences: there is nothing to share; pass at least one, with `fit_sources`")
    for number, (recording, instrument) in enumerate(paired):
        own, first = instrument.experiment, paired[0][1].experiment
        for key, values in {
            "fit_sources": (own.fitted_positions, first.fitted_positions),
            "fit.positions": (own.fit.positions, first.fit.positions),
            "wavelength_nm": (
                [own.wavelength_nm, *own.wavelengths],
                [first.wavelength_nm, *first.wavelengths],
            ),
        }.items():
            if values[0] != values[1]:
                raise InputError(
                    f"sequences[{number}]: its {key} differs from the first one's; make them equal"
                )
        if own.weights == "truth":
            raise InputError(f"sequences[{number}]: a joint fit has no true intensity; write weights: model")
        warn_ahead(own, recording.span)
    fits = [Fitter(instrument, "exact", recording).finish() for recording, instrument in paired]
    return fit_jointly(*map(list, zip(*fits, strict=True))).assign_attrs(provenance(first, None))
