"""What the frames taught of the instrument, and how well the fit predicts frames that it did not see."""

from collections.abc import Iterator

import xarray as xr

from millispeckle.figures.subject import Subject
from millispeckle.report.text import MISSING, Table, Verdict, counted, listed, number, percent, with_error

_ROWS = {
    "star_x": "The star's column",
    "star_y": "The star's row",
    "sampling": "Pixels per λ/D",
    "plate_scale_mas": "Plate scale (mas)",
    "sensor_gain": "The sensor's gain",
    "sensor_rotation_deg": "The sensor's rotation (°)",
    "sensor_shift_x": "The sensor's shift in x (D)",
    "sensor_shift_y": "The sensor's shift in y (D)",
    "sensor_scale": "The sensor's scale",
    "lag_frames": "Lag (sensor frames)",
    "blur_variance": "The blur's variance (pixels²)",
    "mask_shift_x": "The focal mask's shift in x (λ/D)",
    "mask_shift_y": "The focal mask's shift in y (λ/D)",
    "mask_radius": "The focal mask's radius (λ/D)",
    "stop_shift_x": "The stop's shift in x (D)",
    "stop_shift_y": "The stop's shift in y (D)",
    "dispersion_x": "Dispersion in x (λ/D)",
    "dispersion_y": "Dispersion in y (λ/D)",
    "scintillation_x": "Scintillation in x (D)",
    "scintillation_y": "Scintillation in y (D)",
}
_WORSE = 1.5  # times the χ² of the fitted frames


def _calibrated(fit: xr.Dataset) -> list[str]:
    return [name for name in _ROWS if name in fit and fit[name].notnull()]


def verdicts(subject: Subject) -> Iterator[Verdict]:
    """Of the first fit. A poor one's values are no calibration, so it only says how well it predicts."""
    if subject.experiment.alone:
        return
    fit, first = _fit(subject), " This is realization 0." * (subject.summary.sizes["realization"] > 1)
    if subject.shows_planet:
        yield from _learnt(subject, fit, first)
    elif _calibrated(fit) or subject.experiment.observed:
        yield Verdict("note", "The frames give no calibration until the fit is good.")
    if "held_out_chi2" in fit and fit["converged"]:
        yield _prediction(fit, first)


def _fit(subject: Subject) -> xr.Dataset:
    return subject.first_fit(subject.lead) if subject.sound(subject.lead) else subject.pictured


def _learnt(subject: Subject, fit: xr.Dataset, first: str) -> Iterator[Verdict]:
    if "learnt_keys" in fit and (keys := str(fit["learnt_keys"].item()).split()):
        detail = "Write them, and the fit need not find them again."
        lines = "" if _calibrated(fit) else str(fit["config_lines"].item())
        yield Verdict("note", f"The config leaves out {listed(keys)}, so the frames stand in.", detail, lines)
    if names := _calibrated(fit):
        yield Verdict(
            "result",
            f"The frames give {counted(len(names), 'value')} of the calibration.",
            f"The fluxes' error bars include them.{first} These lines would fix them:",
            str(fit["config_lines"].item()),
        )
    elif subject.experiment.observed:
        detail = "To learn it from the frames, write `fit: {calibrate: true}`."
        yield Verdict("note", "The geometry is the config's own.", detail)
    if "explained_share" in fit:
        lost = f"The rest, {number(fit['error_rms'], 2)} rad rms within the field, is fitted as a halo. "
        fitted_star = "star_flux" in fit
        lost += (
            "The fluxes' errors include the share that is scattered past the camera; the contrasts' need not."
            if fitted_star
            else f"The fluxes allow for the {percent(1 - fit['unscattered_share'])} of the light that is "
            "scattered, which rests on star_flux."
        )
        headline = f"The sensor's record explains {percent(fit['explained_share'])} of the speckles."
        yield Verdict("result", headline, lost + first)
    changes = {
        "frame_flux_rms": lambda rms: f"the flux by {percent(rms)}",
        "frame_background_rms": lambda rms: f"the background by {number(rms, 2)} photons a pixel",
        "frame_pointing_rms": lambda rms: f"the pointing by {number(rms, 2)} λ/D",
    }
    if found := [words(fit[name]) for name, words in changes.items() if name in fit]:
        yield Verdict(
            "result", "Each frame has unknowns of its own.", f"They change {listed(found)} rms.{first}"
        )


def _prediction(fit: xr.Dataset, first: str) -> Verdict:
    held, own = float(fit["held_out_chi2"]), float(fit["chi2_reduced"])
    frames = counted(int(fit["held_out_frames"]), "frame")
    headline = f"On {frames} left out of the fit, reduced χ² is {number(held)}."
    detail = f"It is {number(own)} on the fitted ones.{first}"
    if held > _WORSE * own:
        return Verdict("warning", headline, f"{detail} So the fit predicts them poorly.")
    return Verdict("result", headline, detail)


def tables(subject: Subject) -> Iterator[Table]:
    """Where anything was calibrated."""
    fit, own = _fit(subject), subject.of(subject.lead)
    truth = dict(zip(own["parameter"].values, own["truth"].values, strict=True))
    simulated = not subject.experiment.observed
    rows = [
        [_ROWS[name], name, with_error(fit[name], fit[f"{name}_sigma"])]
        + [number(truth[name], 4) if name in truth else MISSING] * simulated
        for name in _calibrated(fit)
    ]
    if rows and subject.shows_planet:
        note = "Errors are 1σ. The sensor's rotation, shift and scale come on top of the config's own."
        yield Table(
            "Fitted values", ["Quantity", "Variable", "Value"] + ["Truth"] * simulated, rows, note, labels=2
        )
