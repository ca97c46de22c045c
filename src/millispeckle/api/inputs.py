"""Checking the arrays that users hand in."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from millispeckle.arrays import Array, Cube
from millispeckle.config.experiment import Experiment
from millispeckle.config.unstated import completed
from millispeckle.errors import InputError
from millispeckle.files.stored import blanked
from millispeckle.frames.calibration import is_photons
from millispeckle.frames.detector import resolve_camera
from millispeckle.instrument.parts import Instrument
from millispeckle.recording import Computed
from millispeckle.units import conversion

_RADIANS = ("", "rad", "radian", "radians")


def check_experiment_type(experiment: Any) -> None:
    """A dict is the usual slip."""
    if not isinstance(experiment, Experiment):
        raise InputError(f"experiment: got a {type(experiment).__name__}; pass Experiment.from_dict({{...}})")


def instrument_of(experiment: Any) -> Instrument:
    """For what a user hands in as an experiment."""
    check_experiment_type(experiment)
    return Instrument(_in_its_window(experiment))


def instrument_to_fit(experiment: Any, recorded: bool | None = None) -> Instrument:
    """The same for a fit, which must not take what is left out on trust.

    `recorded` says whether frames with `psf` come with a sensor's record.
    """
    check_experiment_type(experiment)
    if experiment.psf and recorded is not None:
        experiment = experiment.replace(wavefronts=(experiment.wavefronts or "phase") if recorded else None)
    return Instrument(completed(_in_its_window(experiment)))


def _in_its_window(experiment: Experiment) -> Experiment:
    """`camera.star` counts on the detector of the `observed` frames, where these are there to be read."""
    if experiment.camera.star and "pixels" in experiment.camera.model_fields_set:
        with suppress(InputError):
            return resolve_camera(experiment)
    return experiment


def as_cube(values: Any, name: str, shape: tuple[int, ...], remedy: str, kinds: str = "fiu") -> Any:
    """An array of frames of the given shape, not copied or loaded. A DataArray's axes go by their names."""
    if isinstance(values, xr.DataArray):
        order = [dim for dim in ("time", "channel", "y", "x") if dim in values.dims]
        falling = [
            dim for dim in "xy" if dim in values.indexes and not values.indexes[dim].is_monotonic_increasing
        ]
        values = values.sortby(falling) if falling else values
        values = (values.transpose(*order) if len(order) == values.ndim else values).variable
    else:
        values = _bare(values, name)
    if values.dtype.kind not in kinds:
        raise InputError(f"{name}: got values of type {values.dtype}; pass an array of real numbers")
    if values.shape[1:] != shape:
        wanted = ", ".join(map(str, ("time", *shape)))
        raise InputError(f"{name}: got shape {values.shape}, not ({wanted}); {remedy}")
    if not values.shape[0]:
        raise InputError(f"{name}: there are no frames; pass at least one")
    return values


def _bare(values: Any, name: str) -> Array:
    """Without its unit, and with NaN where it is masked: NumPy's way, or astropy's."""
    if isinstance(values, list | tuple) and any(
        hasattr(item, "mask") or hasattr(item, "unit") for item in values
    ):
        return np.array([_bare(item, name) for item in values])
    mask = getattr(values, "mask", None)
    for wrapper in ("unmasked", "magnitude"):
        values = getattr(values, wrapper, values)
    try:
        plain = np.asarray(values if hasattr(values, "__array__") or mask is None else values.data)
    except ValueError:
        raise InputError(f"{name}: its frames differ in shape; pass an array") from None
    masked = isinstance(mask, np.ndarray) and plain.dtype.kind in "fiuc"
    return blanked(plain, np.broadcast_to(np.asarray(mask, bool), plain.shape)) if masked else plain


def _own_unit(values: Any, name: str) -> str:
    """The unit of an astropy or pint quantity, or of a list of them; empty for anything else."""
    if isinstance(values, xr.DataArray):
        values = values.variable._data  # `data` would load a lazy array
    items = values if isinstance(values, list | tuple) else [values]
    units = {
        str(getattr(item, "unit", None) or getattr(item, "units", "")).replace("dimensionless", "")
        for item in items
    }
    if len(units) > 1:
        raise InputError(
            f"{name}: its frames are in different units ({', '.join(sorted(units))}); convert them"
        )
    return next(iter(units), "")


def _to_radians(unit: str, wavelength_nm: float) -> float:
    if (length := conversion(unit, "nm")) is not None:
        return 2 * np.pi * length / wavelength_nm
    if (angle := conversion(unit, "rad")) is None:
        raise InputError(f"phase: its unit is '{unit}', not radians or a length; convert it")
    return angle


def phase_cube(phase: Any, instrument: Instrument) -> Cube:
    """The phase, checked as it is read. What lies outside the pupil does not matter."""
    units = str(getattr(phase, "attrs", {}).get("units", ""))
    if units.strip().lower() not in _RADIANS:
        raise InputError(
            f"phase: its unit is '{units}', not radians; convert it, or load it with read_wavefronts"
        )
    own = _own_unit(phase, "phase")
    factor = _to_radians(own, instrument.experiment.wavelength_nm) if own else 1
    pixels = instrument.experiment.pupil.pixels
    remedy = "load it with read_wavefronts, which resamples it, or set pupil.pixels"
    values = as_cube(phase, "phase", (pixels, pixels), remedy, "fiuc")
    lit = instrument.pupil != 0

    def frames(start: int, stop: int) -> Array:
        block = np.asarray(values[start:stop])
        block = block if factor == 1 else factor * block
        if np.isfinite(block).all():
            return block
        broken = np.flatnonzero(~np.isfinite(block[:, lit]).all(axis=1))
        if len(broken):
            raise InputError(
                f"phase: frame {start + broken[0]} has NaN or infinity inside the pupil; "
                "drop it, or load the wavefronts with read_wavefronts, which fills holes"
            )
        return np.where(lit, block, 0)

    return Computed(values.shape, frames)


def frames_cube(frames: Any, experiment: Experiment, name: str = "frames") -> Any:
    """Camera frames, (time, [channel,] y, x)."""
    own, stated = _own_unit(frames, name), str(getattr(frames, "attrs", {}).get("units", "")).strip()
    remedy = "multiply them by the gain, or load them with read_frames"
    for unit in (unit for unit in (own, stated) if unit not in ("", "1") and not is_photons(unit)):
        raise InputError(f"{name}: their unit is '{unit}', not photons or electrons; {remedy}")
    return as_cube(frames, name, experiment.frame_shape, "set camera.pixels and channels to match")
