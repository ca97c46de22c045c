"""What can be found wrong with an experiment without a sensor's record, before any frame is read."""

from millispeckle.adi.psf import Psf, read_psf
from millispeckle.config.experiment import Experiment
from millispeckle.config.plausible import check_wavelengths
from millispeckle.config.scan import Scan
from millispeckle.errors import InputError
from millispeckle.instrument.sky import build_timeline
from millispeckle.instrument.trial_grid import scan_grid
from millispeckle.optics.sky_grid import SkyGrid

_FWHM = (0.7, 1.8)  # λ/D: from a large obstruction to a small Lyot stop
_ANY_REACH = 10**6  # pupil samples. There is no pupil here, so none limits the field


def check_frames_alone(experiment: Experiment, span: tuple[int, int]) -> Psf:
    """Raise `InputError` at the first mistake, for frames numbered from span[0] to span[1]."""
    if experiment.psf is None:
        raise InputError(
            "psf: frames with no sensor's record need it for a source's shape; add `psf: FILE`, an image "
            "of the star off the mask, or give the wavefronts"
        )
    check_wavelengths(experiment)
    build_timeline(experiment, span)
    if len(set(experiment.fitted_positions)) < len(experiment.fitted_positions):
        raise InputError("fit_sources: two lie at the same position, so no fit can tell them apart; keep one")
    if experiment.scan:
        trial_grid(experiment, experiment.scan, span)
    return read_psf(experiment.psf)


def trial_grid(experiment: Experiment, scan: Scan, span: tuple[int, int]) -> SkyGrid:
    """The positions of a map."""
    pupil = experiment.pupil.model_copy(update={"pixels": _ANY_REACH})
    return scan_grid(experiment.model_copy(update={"pupil": pupil, "scan": scan}), span)


def setting_notes(experiment: Experiment, psf: Psf) -> list[str]:
    """Keys that ask for what such a fit cannot give, and a scale that the PSF belies."""
    asked = {
        "aberration.modes": experiment.aberration.modes,
        "sensor": experiment.sensor,
        **{f"fit.{key}": getattr(experiment.fit, key) for key in ("calibrate", "per_frame", "hold_out")},
    }
    notes = []
    if unused := [key for key, value in asked.items() if value]:
        notes.append(f"{', '.join(unused)}: without a sensor's record this has no effect; remove it")
    if not _FWHM[0] < psf.fwhm / experiment.sampling < _FWHM[1]:
        notes.append(
            f"psf: its core is {psf.fwhm:.1f} pixels wide, yet λ/D is {experiment.sampling:.3g} pixels; "
            "check camera.sampling or camera.plate_scale_mas, and that the PSF has the frames' pixels"
        )
    return notes
