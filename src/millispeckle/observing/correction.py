"""The fitted aberration as the sensor would report it, and with the sign that cancels it.

The fit takes a report r to the phase φ(P x) = s r(x) / g on the camera's pupil, for the placing P, the
config's sign s and the gain g. So the loop cancels an aberration a by holding the report at −s g a(P x).
"""

import numpy as np
import scipy
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.config.correction import Correction
from millispeckle.config.experiment import Experiment
from millispeckle.config.sensor import Sensor
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.fit.result import variable
from millispeckle.instrument.camera import camera_reach
from millispeckle.instrument.parts import Instrument
from millispeckle.optics.bases.frame import project
from millispeckle.optics.bases.zernike import zernike
from millispeckle.units import NANOMETRES
from millispeckle.wavefronts.own_grid import own_grid

_WEAKEST = 0.05  # of the strongest combination of a mirror's modes: a weaker one would take a wild stroke


def correction(fit: xr.Dataset, experiment: Experiment, source: WavefrontSource) -> xr.Dataset:
    """From one fit: a map with its error, and coefficients of Zernikes and of any modes of the mirror."""
    settings, grid = experiment.correction or Correction(), own_grid(source, experiment)
    instrument = Instrument(experiment.model_copy(update={"fit": _as_fitted(fit, experiment)}))
    frame, pupil = instrument.frame(), instrument.pupil
    values, covariance = _mean_coefficients(fit, project(frame, instrument.basis().maps, pupil))
    # Along these directions the errors are independent, and each is seen as far as it beats its prior.
    variances, directions = np.linalg.eigh(covariance)
    variances, prior = variances.clip(0), _prior_rms(fit, experiment)
    seen, (angle, shift, scale, gain) = (1 - variances / prior**2).clip(0), _registration(fit, experiment)
    places = (grid.oriented[0] + 1j * grid.oriented[1])[grid.inside] * scale * np.exp(1j * angle) + shift
    shapes = _sampled(np.tensordot(directions.T, frame.maps(), 1), pupil != 0, places)
    shapes -= shapes.mean(axis=1, keepdims=True)
    per_radian = {"rad": 1, "waves": 1 / (2 * np.pi)}.get(settings.units) or (
        experiment.wavelength_nm / (2 * np.pi) / NANOMETRES[settings.units]
    )
    factor = -settings.sign * source.sign * gain * per_radian / (2 if settings.quantity == "surface" else 1)
    values, errors, unit = factor * values @ directions, abs(factor) * np.sqrt(variances), settings.units

    def image(inside: Array) -> Array:
        out = np.zeros(grid.inside.shape)
        out[grid.inside] = inside
        return out

    def coefficients(name: str, modes: Array) -> dict[str, xr.Variable]:
        modes = modes - modes.mean(axis=1, keepdims=True)
        onto = shapes @ np.linalg.pinv(modes, _WEAKEST)
        span = np.linalg.pinv(shapes, _WEAKEST)
        shown = np.sum(((modes @ span * np.sqrt(seen)) @ shapes) ** 2, axis=1) / np.maximum(
            np.sum(modes**2, 1), 1e-300
        )
        return {
            f"{name}_correction": variable(name, values @ onto, f"coefficient of the {name}", unit),
            f"{name}_sigma": variable(name, np.sqrt(errors**2 @ onto**2), "its standard error", unit),
            f"{name}_seen": variable(name, shown.clip(0, 1), "share of its variance that the camera sees"),
        }

    nolls, lit = (
        np.arange(2, settings.zernikes + 1),
        _sampled(1.0 * (pupil != 0)[None], np.ones(pupil.shape, bool), places)[0] > 0.5,
    )
    maps = {
        "correction": (values @ shapes, "what to add to the sensor's reference", unit),
        "sigma": (np.sqrt(errors**2 @ shapes**2), "its standard error, within the fitted modes", unit),
        "seen": (
            lit * (seen @ shapes**2) / np.sum(shapes**2, axis=0),
            "share of the modes' variance that the frames show",
            "1",
        ),
        "aperture": (np.ones(len(places)), "the sensor's aperture", "1"),
    }
    result = xr.Dataset(
        {name: variable(("y", "x"), image(inside), *words) for name, (inside, *words) in maps.items()},
        {
            "zernike": variable("zernike", nolls, "Noll's index"),
            "x": variable("x", grid.own[0, 0], "position in the sensor's pupil", "D"),
            "y": variable("y", grid.own[1, :, 0], "position in the sensor's pupil", "D"),
        },
        {
            "gain": gain,
            "cycles": min(camera_reach(experiment)),
            "directions": len(seen),
            "seen_directions": float(seen.sum()),
        },
    )
    result = result.assign(
        coefficients("zernike", np.array([zernike(int(one), *grid.own)[grid.inside] for one in nolls]))
    )
    return result if grid.modes is None else result.assign(coefficients("mode", grid.modes[:, grid.inside]))


def _as_fitted(fit: xr.Dataset, experiment: Experiment) -> object:
    """`modes: auto` reaches further where the star's place is learnt, which a fit may decide."""
    return experiment.fit.replace(calibrate=["star"] if np.isfinite(fit.get("star_x", np.nan)) else False)


def _mean_coefficients(fit: xr.Dataset, onto: Array) -> tuple[Array, Array]:
    """Over time, in the orthonormal frame; `onto` (mode, direction) takes the user's modes there."""
    names = [name for name in fit["parameter"].values if name.startswith("a_") and "imag" not in name]
    weights = fit["drift_weights"].mean("progress").values if len(names) > len(onto) else np.ones(1)
    onto = np.kron(weights[:, None], onto)
    covariance = fit["covariance"].sel(parameter=names, parameter_2=names).values
    return fit["estimate"].sel(parameter=names).values @ onto, onto.T @ covariance @ onto


def _prior_rms(fit: xr.Dataset, experiment: Experiment) -> float:
    """Learnt, stated, or else the 1 rad that every fit assumes."""
    learnt = float(fit.get("prior_rms", np.nan))
    return learnt if np.isfinite(learnt) else float(np.mean(experiment.aberration.prior_rms or 1))


def _registration(fit: xr.Dataset, experiment: Experiment) -> tuple[float, complex, float, float]:
    """The sensor's turn in radians, shift, scale and gain: the config's, with what the fit has learnt."""
    sensor = experiment.corrected_sensor(str(fit["estimator"].item())) or Sensor()

    def learnt(name: str, default: float) -> float:
        return float(np.nan_to_num(fit.get(name, default), nan=default))

    gain = sensor.gain
    if "sensor_response" in fit:
        gain /= np.nan_to_num(fit["sensor_response"].sum("tap", skipna=False).median(), nan=1)
    # Under a steady wind, the fit can trade the placing's shift against the response's.
    shift = sum(
        complex(*(learnt(f"{part}_shift_{axis}", 0) for axis in "xy")) for part in ("sensor", "response")
    )
    return (
        np.radians(sensor.rotation_deg + learnt("sensor_rotation_deg", 0)),
        complex(sensor.shift.x, sensor.shift.y) + shift,
        sensor.scale * learnt("sensor_scale", 1),
        learnt("sensor_gain", float(gain)),
    )


def _sampled(maps: Array, lit: Array, places: Array) -> Array:
    """(map, place) at x + jy in D. Past the pupil's edge a map stays level, or the sensor would saturate."""
    rows, columns = scipy.ndimage.distance_transform_edt(~lit, return_indices=True)[1]
    cells = len(lit) * (np.array([places.imag, places.real]) + 0.5) - 0.5
    return np.array(
        [scipy.ndimage.map_coordinates(one[rows, columns], cells, mode="nearest") for one in maps]
    )
