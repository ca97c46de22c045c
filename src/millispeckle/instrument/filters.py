"""A filter's curve from a file."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Filter
from millispeckle.config.files import open_file
from millispeckle.errors import InputError, warn
from millispeckle.files.tables import side_by_side

_NANOMETRES = {"nm": 1.0, "um": 1e3, "angstrom": 0.1, "m": 1e9}
_WINGS = 1e-3  # of the peak: a measured curve is noise below this
_WIDEST = 2.0  # the longest wavelength over the shortest


def read_curve(file: Filter, wavelength_nm: float) -> tuple[Array, Array]:
    """Rising wavelengths over `wavelength_nm`, and the photons at each."""
    stored = open_file(file, "bandwidth", ndim=2)
    # A transmission titled T can pass for a time.
    both = len(stored.columns) == 2
    table = (side_by_side(stored.columns, "table") if both else stored).read().astype(float)
    table = table.T if table.shape[1] == 2 else table
    if len(table) != 2:
        raise InputError(
            f"{stored.label} has shape {stored.shape}; give two columns, of wavelength and transmission"
        )
    known = np.isfinite(table).all(axis=0)
    if not known.all():
        warn(f"{stored.label} lacks a number in {np.sum(~known)} of its rows, which are left out")
    table = table[:, known]
    # Only a transmission reaches zero, or falls as well as rises.
    steady = [row.min(initial=1) > 0 and abs(np.sign(np.diff(row)).sum()) == len(row) - 1 for row in table]
    table = table[::-1] if steady == [False, True] else table
    wavelengths, photons = table[:, np.argsort(table[0])]
    lit = np.flatnonzero(photons > _WINGS * photons.max(initial=0))
    if not len(lit) or wavelengths[0] == wavelengths[-1]:
        raise InputError(
            f"{stored.label} holds no curve; give two or more wavelengths, and some transmission"
        )
    used = slice(max(lit[0] - 1, 0), lit[-1] + 2)
    wavelengths, photons = wavelengths[used], photons[used].clip(0)
    low, high = wavelengths[[0, -1]]
    units = [file.units] if file.units else list(_NANOMETRES)
    unit = next((unit for unit in units if low <= wavelength_nm / _NANOMETRES[unit] <= high), None)
    if unit is None or high > _WIDEST * low:
        raise InputError(
            f"{stored.label} passes wavelengths from {low:g} to {high:g} {file.units or '(unit not given)'}, "
            f"which is no band about {wavelength_nm:g} nm; put the wavelengths in the first column, check "
            "`bandwidth.units` and `wavelength_nm`, and cut off any leak"
        )
    if not file.units and unit != "nm":
        warn(f"{stored.label} is read in {unit}, to match wavelength_nm; set `bandwidth.units` to settle it")
    return wavelengths * _NANOMETRES[unit] / wavelength_nm, photons
