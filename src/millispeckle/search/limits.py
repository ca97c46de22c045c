"""What a search rules out."""

import numpy as np
import scipy
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.fit.result import variable
from millispeckle.model.estimates import ANGLE
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.units import delta_mag

_SIGMAS = 5
_SEARCHED = 0.5  # of a ring: with less there is no limit to give
_APART = 5  # times the scatter of the halo's spots, by which one must stand out
_KEPT = 0.4  # of a pair's flux, at least, is in its spot: the halo's smooth terms spread the rest
_MAD = 1.4826


def contrast_curve(grid: SkyGrid, sigma: Array, star: float) -> xr.Dataset:
    """The median over rings that are one step wide. `sigma` is NaN where nothing was seen."""
    radius = np.hypot(*grid.positions[np.isfinite(sigma)].T) / grid.step
    ring, sigma = np.rint(radius).astype(int), sigma[np.isfinite(sigma)]
    lattice = np.hypot.outer(*[np.arange(-ring.max() - 1, ring.max() + 2)] * 2)
    whole = np.bincount(
        np.rint(lattice[abs(lattice.clip(radius.min(), radius.max()) - lattice) < 1e-6]).astype(int)
    )
    share = np.bincount(ring) / np.maximum(whole, 1)
    members = [ring == number for number in np.flatnonzero(share >= _SEARCHED)]
    separation = np.array([grid.step * radius[inside].mean() for inside in members])
    limit = _SIGMAS * np.array([np.median(sigma[inside]) for inside in members]) / star
    curves = {
        "contrast_5sigma": variable("separation", limit, "contrast at which the mean signal-to-noise is 5"),
        "searched_share": variable(
            "separation", share[share >= _SEARCHED], "share of the ring that was searched"
        ),
    }
    return xr.Dataset(
        curves, {"separation": variable("separation", separation, "angle from the star", ANGLE)}
    )


def with_hidden_pairs(curve: xr.Dataset, fit: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """In a fixed field, raise the limit above any two opposite planets that a learnt halo may have taken up.

    They are a compact spot in its spectrum, whose sum is their contrast. So is a mode that the sensor misses.
    """
    if "error_spectrum" not in fit or not curve.sizes["separation"]:
        return curve, []
    spectrum, y, x = (fit[name].values for name in ("error_spectrum", "cycles_y", "cycles_x"))
    seen = np.isfinite(spectrum)
    if not seen.any():
        return curve, []
    power = np.where(seen, spectrum, np.median(spectrum[seen])) * (x[1] - x[0]) ** 2
    spots = 9 * scipy.ndimage.uniform_filter(power - scipy.ndimage.median_filter(power, 7), 3) * seen
    row, column = np.unravel_index(spots.argmax(), spots.shape)
    near = np.abs(curve["separation"] - np.hypot(x[column], y[row])) < 1
    usual = _MAD * np.median(np.abs(spots[seen]))
    if not (near.any() and spots.max() > max(_APART * usual, curve["contrast_5sigma"][near].min())):
        return curve, []
    limit = curve["contrast_5sigma"]
    note = (
        f"scan: the halo has a spot of contrast {spots.max():.1e} at ±({x[column]:.1f}, {y[row]:.1f}) λ/D. "
        "It may be two planets, so the limit there lies above it; only a field that turns can tell"
    )
    return curve.assign(contrast_5sigma=limit.where(~near, limit.clip(min=spots.max() / _KEPT))), [note]


def with_magnitudes(curve: xr.Dataset) -> xr.Dataset:
    """With the limit also as a difference of magnitudes."""
    limit = delta_mag(curve["contrast_5sigma"].values)
    return curve.assign(delta_mag_5sigma=variable("separation", limit, "that limit in magnitudes", "mag"))
