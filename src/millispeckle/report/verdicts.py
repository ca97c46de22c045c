"""What an experiment found, and whether its Monte Carlo bears the theory out."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from millispeckle.config.experiment import PAPER_ESTIMATORS
from millispeckle.figures.subject import FLUX_UNIT, Subject, converged, groups
from millispeckle.report.fluxes import Flux, fluxes
from millispeckle.report.text import Verdict, counted, listed, number, with_error

_MOST_FLUXES = 4
_FEW_FITS = 20
_DOUBT = " The model does not describe the data, so the error may be larger."


def describe(subject: Subject) -> str:
    """Where the frames and the wavefronts came from."""
    experiment, summary = subject.experiment, subject.summary
    frames = counted(int(summary.attrs["frames"]), "observed frame" if experiment.observed else "frame")
    screens = "synthetic screens" if subject.synthetic else "wavefronts from a file"
    if experiment.observed:
        return f"{frames}, with {screens}."
    physics = "the paper's simplified physics" if experiment.physics == "paper" else "the full physics"
    parts = [screens, physics, *["an imperfect sensor"] * bool(experiment.sensor)]
    realizations = counted(summary.sizes["realization"], "realization")
    return f"Simulated: {realizations} of {frames}, with {listed(parts)}."


def findings(subject: Subject) -> Iterator[Verdict]:
    """The fluxes and the aberration."""
    found = {name: fluxes(subject, name) for name in subject.estimators}
    lead = found[subject.lead]
    for place, flux in enumerate(lead[:_MOST_FLUXES]):
        others = [f"{name} {_value(own[place])}" for name, own in found.items() if name != subject.lead]
        yield _flux(subject, flux, others)
    if len(lead) > _MOST_FLUXES:
        yield Verdict("note", f"These are {_MOST_FLUXES} of {len(lead):,} fluxes; the tables hold more.")
    fit = subject.first_fit(subject.lead)
    if not fit["converged"]:
        return
    first = " This is realization 0." * (subject.summary.sizes["realization"] > 1)
    doubt = _DOUBT * (not fit["good_fit"])
    if "sky" in fit:
        headline = f"Extended emission: {number(fit['sky'].sum())} {FLUX_UNIT}"
        yield Verdict("result", headline, f"in all cells and any channels together.{first}{doubt}")
    if subject.experiment.aberration.modes and not first:
        rms = number(subject.rms(fit["aberration_nm"].values))
        yield Verdict("result", f"Static aberration: {rms} nm rms", f"within the fitted modes.{doubt}")


def _value(flux: Flux) -> str:
    return with_error(flux.value, flux.spread) if flux.fits else "did not converge"


def _flux(subject: Subject, flux: Flux, others: list[str]) -> Verdict:
    where = f"Flux at {flux.place} λ/D{flux.channel and f' and {flux.channel} nm'}"
    also = f" Other estimators: {'; '.join(others)}." if others else ""
    if not flux.fits:
        return Verdict("note", f"{where}: no result from {subject.lead}.", also.strip())
    detail = f"Contrast {with_error(flux.contrast, flux.contrast_spread)}. "
    if flux.fits > 1:
        detail += f"Mean and scatter of {flux.fits:,} {subject.lead} fits"
    else:
        detail += f"One {subject.lead} fit and its 1σ error"
        detail += f", {number(flux.value / flux.spread, 2)}σ from zero" if flux.spread > 0 else ""
    detail += f"; the truth is {flux.truth:g}." if np.isfinite(flux.truth) else "."
    if flux.doubtful:
        detail += _DOUBT
    return Verdict("result", f"{where}: {_value(flux)} {FLUX_UNIT}.", detail + also)


def checks(subject: Subject) -> Iterator[Verdict]:
    """Goodness of fit, scatter and bias. Estimators that pass share a line."""
    fits = {name: subject.of(name) for name in subject.estimators}
    good = [name for name, data in fits.items() if data["good_fit"].all() and not data["failed"]]
    if good:
        chi2 = listed([f"{float(fits[name]['chi2_reduced'].mean()):.3f} for {name}" for name in good])
        whose = "" if len(good) == len(fits) else f" of {listed(good)}"
        yield Verdict("pass", f"The model{whose} describes the data.", f"Reduced χ² is {chi2}.")
    if subject.experiment.observed:
        return
    if all(converged(data) < 2 for data in fits.values()):
        yield Verdict("note", "Scatter and bias were not tested.", "That takes two fits that converge.")
        return
    yield from _scatter(subject, fits)
    yield from _bias(subject, fits)


def _scatter(subject: Subject, fits: dict[str, xr.Dataset]) -> Iterator[Verdict]:
    experiment = subject.experiment
    theory = "the fits' own error bars" if experiment.sensor else "the analytic covariance"
    if agree := [name for name, data in fits.items() if data["variance_agrees"] == 1]:
        ratios = listed([f"{float(fits[name]['joint_ratio']):.2f} for {name}" for name in agree])
        detail = f"Over all parameters, scatter / σ is {ratios}."
        if "exact" in agree and not (experiment.sensor or _held(subject)):
            detail += " For exact, σ is the Cramér-Rao bound."
        whose = "" if len(agree) == len(fits) else f" of {listed(agree)}"
        yield Verdict("pass", f"The scatter{whose} agrees with {theory}{_weak(fits, agree)}.", detail)
    for name, data in fits.items():
        if data["variance_agrees"] == 0:
            worst = data.sel(parameter=data["worst_ratio_parameter"].item())
            detail = (
                f"Over all parameters, scatter / σ is {number(data['joint_ratio'])}. Farthest from 1 is "
                f"{worst['parameter'].item()}, at {number(worst['ratio'])}."
            )
            if _held(subject) and worst["ratio"] < 1 and data["joint_ratio"] < 1:
                detail += " A prior or a bound at zero has that effect."
                yield Verdict(
                    "note", f"The scatter of {name} is in places smaller than its error bars.", detail
                )
            else:
                yield Verdict("fail", f"The scatter of {name} does not agree with {theory}.", detail)


def _bias(subject: Subject, fits: dict[str, xr.Dataset]) -> Iterator[Verdict]:
    if clean := [name for name, data in fits.items() if data["unbiased"] == 1]:
        detail = "Every mean lies within sampling error of the truth."
        yield Verdict("pass", f"No bias is found in {listed(clean)}{_weak(fits, clean)}.", detail)
    biased = {name: data for name, data in fits.items() if data["unbiased"] == 0}
    by_cause: dict[str, list[str]] = {}
    for name in biased:
        by_cause.setdefault(_cause(subject, name), []).append(name)
    for cause, names in by_cause.items():
        sizes = "; ".join(f"{name} is off by {_size_of_bias(biased[name])}" for name in names)
        detail = f"{cause} Measured in the σ of one fit, {sizes}."
        yield Verdict("warning" if cause else "fail", f"Bias is found in {listed(names)}.", detail.strip())


def _size_of_bias(data: xr.Dataset) -> str:
    """Of the worst parameter, and of the worst flux."""
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.nan_to_num((data["mean"] - data["truth"]).values / data["sigma_analytic"].values, posinf=0)
    names = data["parameter"].values
    places = [list(names).index(data["worst_bias_parameter"].item())]
    if len(flux := np.flatnonzero(groups(data) == "flux")):
        places.insert(0, flux[np.abs(size[flux]).argmax()])
    return listed([f"{number(size[place], 2)}σ in {names[place]}" for place in dict.fromkeys(places)])


def _held(subject: Subject) -> bool:
    experiment = subject.experiment
    surfaces = filter(None, [experiment.aberration, experiment.aberration.downstream])
    priors = any(surface.prior_rms or any(group.auto for group in surface.modes) for surface in surfaces)
    return bool(priors or experiment.fit.positive or experiment.extended)


def _cause(subject: Subject, name: str) -> str:
    """What the settings themselves say this estimator leaves out."""
    experiment, aberration = subject.experiment, subject.experiment.aberration
    lit = {(source.x, source.y) for source in experiment.sources if np.any(source.flux)}
    unfitted = lit - set(experiment.fitted_positions) and not experiment.fit.positions
    causes = {
        "a source lies where no flux is fitted": unfitted,
        "the paper's model lacks the full physics of these frames": (
            name in PAPER_ESTIMATORS and experiment.physics == "exact"
        ),
        "the frames have the paper's simplifications, and the fit has not": (
            name not in PAPER_ESTIMATORS and experiment.physics == "paper"
        ),
        "the fit ignores the sensor's error": experiment.sensor and not subject.corrects(name),
        "the drift is not fitted": aberration.drift and aberration.drift.truth and not aberration.drift.fit,
        "the amplitude errors are not fitted": any(aberration.truth_imag or ()) and not aberration.complex,
        "the true aberration is a map, which the modes may not span": (
            aberration.truth is not None and not isinstance(aberration.truth, tuple)
        ),
        "the camera's true geometry is not calibrated": experiment.camera.truth
        and not experiment.fit.calibrate,
        "a prior or a bound at zero pulls the estimates": _held(subject),
    }
    found = [text for text, applies in causes.items() if applies]
    return f"The set-up can cause this: {'; '.join(found)}." if found else ""


def _weak(fits: dict[str, xr.Dataset], names: list[str]) -> str:
    count = min(converged(fits[name]) for name in names)
    return f", in a weak test on {count} fits" if count < _FEW_FITS else ""
