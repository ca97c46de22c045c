"""The fitted aberration as a FITS image."""

import textwrap

import numpy as np
from astropy.io import fits

from millispeckle.files.atomic import atomic_path
from millispeckle.files.netcdf import open_result
from millispeckle.pipeline.task import Task

_ORIENTATION = ("sign", "flip_x", "flip_y", "transpose", "rotation_deg")
_EXPLANATION = (
    "This is the aberration itself, as wavefront (optical path difference), not as mirror surface. "
    "It has the sign and the orientation of the wavefronts as they were fitted. "
    "To remove it, ADD CORRSIGN x this map to the wavefront. A mirror at normal incidence changes the "
    "wavefront by twice its surface, so the surface must move by SURFGAIN x this map, where a positive "
    "move is one that raises the fitted wavefronts."
)


def export_aberration(task: Task, summary: str, image: str) -> None:
    """Write `image`: realization 0, by `exact` or else by the first estimator, and the pupil beside it."""
    experiment = task.experiment
    estimator = "exact" if "exact" in experiment.estimators else experiment.estimators[0]
    with open_result(summary) as result:
        fit = result.sel(estimator=estimator).isel(realization=0)
        primary = fits.PrimaryHDU(fit["aberration_nm"].values.astype(np.float32))
        transmission = np.sqrt(fit["pupil"].values)
        cards = {
            "BUNIT": ("nm", "optical path difference"),
            "QUANTITY": ("wavefront", "not mirror surface"),
            "CORRSIGN": (-1, "add this times the map to the wavefront"),
            "SURFGAIN": (-0.5, "or this times the map to a mirror's surface"),
            "WAVELEN": (experiment.wavelength_nm, "[nm] wavelength of the fit"),
            "ESTIMATR": (estimator, "estimator"),
            "CONVERGD": (bool(fit["converged"]), "the fit converged"),
            "GOODFIT": (bool(fit["good_fit"]), "the model describes the frames"),
            "OBSERVED": (bool(experiment.observed), "F: realization 0 of a simulation"),
            "NFRAMES": (int(result.attrs["frames"]), "camera frames fitted"),
            "CREATOR": (f"millispeckle {result.attrs['millispeckle_version']}", "software"),
        }
    if experiment.aberration.drift:
        cards["QUANTITY"] = ("wavefront", "mean over time; not mirror surface")
    pixels, diameter = experiment.pupil.pixels, experiment.pupil.diameter_m
    for axis, name in enumerate("XY", 1):
        cards[f"CTYPE{axis}"] = (f"PUPIL-{name}", "in metres" if diameter else "in pupil diameters")
        cards[f"CRPIX{axis}"] = ((pixels + 1) / 2, "the pupil's centre")
        cards[f"CRVAL{axis}"] = (0.0, "")
        cards[f"CDELT{axis}"] = ((diameter or 1) / pixels, "")
        if diameter:
            cards[f"CUNIT{axis}"] = ("m", "")
    primary.header.update(cards)
    for line in textwrap.wrap(_EXPLANATION + _to_sensor(task), 72):
        primary.header.add_comment(line)
    pupil = fits.ImageHDU(transmission.astype(np.float32), name="PUPIL")
    pupil.header.update({key: card for key, card in cards.items() if key[-1] in "12"})
    with atomic_path(image) as temporary:
        fits.HDUList([primary, pupil]).writeto(temporary, overwrite=True)


def _to_sensor(task: Task) -> str:
    source = task.source.model_dump(exclude_defaults=True)
    changed = ", ".join(f"{key}={source[key]}" for key in _ORIENTATION if key in source)
    if not changed:
        return ""
    return (
        f" The sensor's files were read with {changed}; undo that to return to the sensor's own convention."
    )
