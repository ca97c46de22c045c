"""From places on the camera to places on the sky."""

import numpy as np
import pandas as pd
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.config.astrometry import Astrometry
from millispeckle.config.experiment import Experiment
from millispeckle.errors import InputError
from millispeckle.fit.result import variable
from millispeckle.frames.dates import frame_dates

_USUAL = {"north_sigma_deg": 0.1, "scale_sigma": 0.002, "star_sigma_pixels": 0.1}
"""What a high-contrast imager's calibration reaches. Errors without these would be too small to be true."""
_MJD_OF_1970 = 40587
_ORBITIZE = {
    "sep": "separation_mas",
    "sep_err": "separation_mas_sigma",
    "pa": "position_angle",
    "pa_err": "position_angle_sigma",
    "seppa_corr": "correlation",
}


def epoch_mjd(experiment: Experiment, numbers: Array | None = None) -> float:
    """That of the config, or the middle of the frames that have these `numbers`, by default of all."""
    assert experiment.astrometry is not None
    if experiment.astrometry.epoch_mjd:
        return experiment.astrometry.epoch_mjd
    if not experiment.observed:
        raise InputError("astrometry.epoch_mjd: these frames have no times of their own; add it")
    seconds = frame_dates(experiment, "astrometry.epoch_mjd", "state the epoch, or set `observed.timestamps`")
    seconds = seconds if numbers is None else seconds[numbers]
    return float(seconds.min() + seconds.max()) / 2 / 86400 + _MJD_OF_1970


def to_sky(experiment: Experiment) -> Array:
    """The matrix from (x, y) in λ/D to (east, north): in mas, or in proportion where D is not known."""
    given = experiment.astrometry or Astrometry()
    north, east = np.radians(given.north_deg), 1 if given.east == "left" else -1
    directions = [[-east * np.cos(north), -east * np.sin(north)], [-np.sin(north), np.cos(north)]]
    return (experiment.mas_per_lambda_over_d or experiment.wavelength_nm) * np.array(directions)


def calibration_errors(scan: xr.Dataset, experiment: Experiment) -> Array:
    """Of north in degrees, of the scale as a share, and of the star in mas. A fit has what it learnt."""
    given = experiment.astrometry or Astrometry()
    usual = {key: value * bool(experiment.observed) for key, value in _USUAL.items()}
    usual["star_sigma_pixels"] *= "star_x" not in scan
    errors = [usual[key] if getattr(given, key) is None else getattr(given, key) for key in usual]
    return np.array(errors) * [1, 1, (experiment.mas_per_lambda_over_d or 0) / experiment.sampling]


def with_astrometry(scan: xr.Dataset, experiment: Experiment, epoch: float, errors: Array) -> xr.Dataset:
    """With position angles east of north, and with the `calibration_errors` in the separations and angles."""
    scan, (north, scale, star) = (
        scan.assign(epoch_mjd=variable((), epoch, "date of the frames", "MJD")),
        errors,
    )
    matrix = to_sky(experiment)
    for kind in (kind for kind in ("source", "candidate") if f"{kind}_x" in scan):
        east, up = matrix @ [scan[f"{kind}_x"].values, scan[f"{kind}_y"].values]
        separation = np.hypot(east, up)
        radial, across, correlation = (
            scan[f"{kind}_{_ORBITIZE[key]}"].values for key in ("sep_err", "pa_err", "seppa_corr")
        )
        covariance = -np.sign(np.linalg.det(matrix)) * correlation * radial * across
        radial = np.sqrt(radial**2 + star**2 + (scale * separation) ** 2)
        across = np.sqrt(across**2 + np.degrees(star / separation) ** 2 + north**2)
        angle = "position angle, east of north"
        scan[f"{kind}_position_angle"] = variable(kind, np.degrees(np.arctan2(east, up)) % 360, angle, "deg")
        scan[f"{kind}_position_angle_sigma"] = variable(kind, across, f"standard error of the {angle}", "deg")
        changed = {
            "separation_mas_sigma": radial,
            "separation_sigma": radial / (experiment.mas_per_lambda_over_d or 1),
            "correlation": covariance / (radial * across),
        }
        scan = scan.assign(
            {f"{kind}_{name}": scan[f"{kind}_{name}"].copy(data=changed[name]) for name in changed}
        )
    return scan


def orbit_table(scan: xr.Dataset) -> pd.DataFrame:
    """orbitize!'s. Listed sources come first, so that they keep their numbers from one epoch to the next."""
    kinds = [kind for kind in ("source", "candidate") if f"{kind}_x" in scan]
    columns = {
        key: np.concatenate([scan[f"{kind}_{name}"] for kind in kinds]) for key, name in _ORBITIZE.items()
    }
    table = pd.DataFrame(
        {"epoch": float(scan["epoch_mjd"]), "object": 1 + np.arange(len(columns["sep"])), **columns}
    )
    return table[table["sep_err"].notna() & bool(scan["converged"] and scan["good_fit"])]


def celestial_wcs(scan: xr.Dataset, experiment: Experiment, step: float) -> dict[str, object]:
    """FITS cards for a search's maps, whose cells are `step` λ/D."""
    assert experiment.astrometry is not None
    target = experiment.astrometry.target or (experiment.rotation and experiment.rotation.target)
    cards: dict[str, object] = {"RADESYS": "ICRS", "MJD-OBS": float(scan["epoch_mjd"])}
    places = (target.ra_deg, target.dec_deg) if target else (0.0, 0.0)
    for number, (axis, kind, row) in enumerate(
        zip("xy", ("RA---TAN", "DEC--TAN"), to_sky(experiment), strict=True), 1
    ):
        cards |= {f"CTYPE{number}": kind, f"CUNIT{number}": "deg", f"CRVAL{number}": places[number - 1]}
        cards[f"CRPIX{number}"] = round(1 - float(scan[axis][0]) / step, 6)
        cards |= {f"CD{number}_{column}": step * value / 3.6e6 for column, value in enumerate(row, 1)}
    return cards
