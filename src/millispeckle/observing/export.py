"""A search's result for other programs: the maps as FITS, and the candidates as a table."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from millispeckle.config.experiment import Experiment
from millispeckle.config.scan import Scan
from millispeckle.files.atomic import atomic_path
from millispeckle.files.netcdf import write_dataset
from millispeckle.observing.astrometry import celestial_wcs
from millispeckle.version import VERSION

_MAPS = ("snr", "flux", "flux_sigma", "residual_snr")
_COLUMNS = ("x", "y", "separation", "separation_mas", "position_angle", "flux", "contrast")
_LATER = (
    *("flux_sigma_photon", "flux_sigma_sensor", "flux_sigma_unexplained"),
    *("delta_mag", "delta_mag_sigma", "throughput", "correlation"),
)


def candidate_table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each candidate, or with spectral channels for each candidate and channel.

    `good_fit` is that of the search: where it is false, a candidate may be the model's error.
    """
    columns = ["snr", *(name + suffix for name in _COLUMNS for suffix in ("", "_sigma"))]
    names = {f"candidate_{name}": name for name in (*columns, *_LATER) if f"candidate_{name}" in result}
    table = result[list(names)].to_dataframe(dim_order=result["candidate_flux"].dims)[list(names)]
    good = str(bool(result["converged"] and result["good_fit"])).lower()
    table = table.reset_index().rename(columns=names | {"channel": "wavelength_nm"}).assign(good_fit=good)
    # These come last, so that the other columns keep their places for those who read by number.
    return table[sorted(table, key=lambda name: name in _LATER)]


def write_search(result: xr.Dataset, experiment: Experiment, scan: str, candidates: str, maps: str) -> None:
    """As NetCDF, CSV and FITS."""
    write_dataset(result, scan)
    write_maps_fits(result, experiment, maps)
    with atomic_path(candidates) as temporary:
        candidate_table(result).to_csv(temporary, index=False)


def write_maps_fits(result: xr.Dataset, experiment: Experiment, path: str | Path) -> None:
    """The signal-to-noise as the primary image, and the other maps as named extensions."""
    from astropy.io import fits

    hdus = fits.HDUList()
    counted = "photon" if experiment.flux_unit.startswith("photon") else "count"
    for name in _MAPS:
        unit = counted * name.startswith("flux")
        hdu = (fits.ImageHDU if hdus else fits.PrimaryHDU)(result[name].values.astype(np.float32))
        hdu.header["EXTNAME"] = name.upper()
        hdu.header["BUNIT"] = (unit, "per frame, as the star's flux is" if unit else "a pure number")
        hdu.header.update(_coordinates(result, experiment))
        hdus.append(hdu)
    hdus[0].header.update(
        WAVELEN=(experiment.wavelength_nm, "[nm] wavelength to which lambda/D refers"),
        STARFLUX=(float(result["star_flux"]), f"[{counted}] per frame; contrast is flux over this"),
        THRESH=(float(result["threshold"]), "signal-to-noise that makes a candidate"),
        FALSEALM=(float(result["false_alarm"]), "chance that noise passes it anywhere"),
        NCAND=(result.sizes["candidate"], "candidates found"),
        CONVERGD=(bool(result["converged"]), "the fit converged"),
        GOODFIT=(bool(result["good_fit"]), "the model describes the frames"),
        CREATOR=(f"millispeckle {VERSION}", "software"),
    )
    with atomic_path(path) as temporary:
        hdus.writeto(temporary, overwrite=True)


def _coordinates(result: xr.Dataset, experiment: Experiment) -> dict[str, object]:
    """Offsets from the star: in λ/D, and as the alternative system A in mas where the diameter is known.

    With `astrometry` the sky's own coordinates come first, and λ/D is the system B.
    """
    step = (experiment.scan or Scan()).step
    systems = {"B" if experiment.astrometry else "": ("lambda/D", "", 1.0)}
    if mas := experiment.mas_per_lambda_over_d:
        systems["A"] = ("mas", "mas", mas)
    cards = celestial_wcs(result, experiment, step) if experiment.astrometry else {}
    for key, (name, unit, scale) in systems.items():
        cards[f"WCSNAME{key}"] = (f"offset from the star in {name}", "")
        for number, axis in enumerate("xy", 1):
            cards[f"CTYPE{number}{key}"] = (f"{axis.upper()}OFFSET", "")
            cards[f"CUNIT{number}{key}"] = (unit, name)
            cards[f"CRPIX{number}{key}"] = (round(1 - float(result[axis][0]) / step, 6), "the star")
            cards[f"CRVAL{number}{key}"] = (0.0, "")
            cards[f"CDELT{number}{key}"] = (step * scale, "")
    return cards
