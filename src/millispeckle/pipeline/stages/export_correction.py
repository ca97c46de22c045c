"""The correction for the sensor, as FITS maps and as a table."""

import textwrap

import numpy as np
import pandas as pd
from astropy.io import fits

from millispeckle.config.correction import Correction
from millispeckle.files.atomic import atomic_path
from millispeckle.files.netcdf import open_result
from millispeckle.observing.correction import correction
from millispeckle.pipeline.task import Task
from millispeckle.version import VERSION

_EXPLANATION = (
    "In closed loop, {} this {} the wavefront at which the loop holds the sensor, and the aberration is "
    "cancelled. It is in the sensor's frame: on its grid, with the sign of its files, and times its GAIN. "
    "To move a mirror in open loop, divide it by GAIN. Apply it only where CONVERGD and GOODFIT are T. "
    "The camera sees no ripple above CYCLES, and none of the pupil where SEEN is near 0."
)


def export_correction(task: Task, summary: str, image: str, table: str) -> None:
    """Write `image` and `table`: of realization 0, by `exact` or else by the first estimator."""
    experiment, settings = task.experiment, task.experiment.correction or Correction()
    with open_result(summary) as stored:
        fit = stored.sel(estimator="exact" if "exact" in experiment.estimators else experiment.estimators[0])
        own = np.flatnonzero(fit["fitted"].values)
        fit = fit.isel(realization=0, parameter=own, parameter_2=own)
        result, good = (
            correction(fit, experiment, task.source),
            [bool(fit[name]) for name in ("converged", "good_fit")],
        )
    hdus = fits.HDUList()
    for name in ("correction", "sigma", "seen", "aperture"):
        hdus.append(
            hdu := (fits.ImageHDU if hdus else fits.PrimaryHDU)(result[name].values.astype(np.float32))
        )
        hdu.header.update(EXTNAME=name.upper(), BUNIT=result[name].attrs["units"].replace("1", ""))
        for number, axis in enumerate("xy", 1):
            step = float(result[axis][1] - result[axis][0])
            hdu.header[f"CTYPE{number}"] = f"PUPIL-{axis.upper()}", "in pupil diameters"
            hdu.header[f"CRPIX{number}"] = round(1 - float(result[axis][0]) / step, 6), "the pupil's centre"
            hdu.header.update({f"CRVAL{number}": 0.0, f"CDELT{number}": step})
    hdus[0].header.update(
        QUANTITY=(settings.quantity, "optical path, or half of it as surface"),
        CORRSIGN=(int(settings.sign), "1: add it; -1: subtract it"),
        GAIN=(result.attrs["gain"], "the sensor's report over the true phase"),
        WAVELEN=(experiment.wavelength_nm, "[nm] wavelength of the fit"),
        CYCLES=(round(result.attrs["cycles"], 2), "per pupil, out to the camera's nearest edge"),
        NMODES=(result.attrs["directions"], "independent modes that were fitted"),
        NSEEN=(round(result.attrs["seen_directions"], 1), "of those, how many the frames determine"),
        CONVERGD=(good[0], "the fit converged"),
        GOODFIT=(good[1], "the model describes the frames"),
        CREATOR=(f"millispeckle {VERSION}", "software"),
    )
    for line in textwrap.wrap(
        _EXPLANATION.format(*(("add", "to") if settings.sign > 0 else ("subtract", "from"))), 72
    ):
        hdus[0].header.add_comment(line)
    with atomic_path(image) as temporary:
        hdus.writeto(temporary, overwrite=True)
    tables = [
        pd.DataFrame(
            {
                "basis": basis,
                "number": result[basis],
                **{end: result[f"{basis}_{end}"] for end in ("correction", "sigma", "seen")},
            }
        )
        for basis in ("zernike", "mode")
        if basis in result.dims
    ]
    about = {"unit": settings.units, "quantity": settings.quantity, "good_fit": str(all(good)).lower()}
    with atomic_path(table) as temporary:
        pd.concat(tables).assign(**about).to_csv(temporary, index=False)
