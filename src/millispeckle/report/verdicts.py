"""What an experiment is, and whether its Monte Carlo bears the theory out."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from millispeckle.figures.subject import Subject, converged, groups
from millispeckle.report.text import Level, Verdict, counted, listed, number
from millispeckle.statistics.quality import Quality

_FEW_FITS = 20


def describe(subject: Subject) -> str:
    """Where the frames and the wavefronts came from."""
    if "sweep" in subject.files:
        return "A sweep. The settings below are those of its first point."
    if "summary" not in subject.files and "scan" in subject.files:
        names = listed(subject.files["scan"]["sequence"].values.tolist())
        return (
            f"One search of {names} together. Its frame, its star and the settings below are the first one's."
        )
    if "summary" not in subject.files:
        return "A forecast, from the bound of a short sequence."
    experiment, summary = subject.experiment, subject.summary
    frames = counted(int(summary.attrs["frames"]), "observed frame" if experiment.observed else "frame")
    screens = "synthetic screens" if subject.synthetic else "wavefronts from a file"
    if experiment.alone:
        return f"{frames}, with a measured PSF and no sensor's record."
    if experiment.observed:
        return f"{frames}, with {screens}."
    physics = "the paper's simplified physics" if experiment.physics == "paper" else "the full physics"
    parts = [screens, physics, *["an imperfect sensor"] * bool(experiment.sensor)]
    realizations = counted(summary.sizes["realization"], "realization")
    return f"Simulated: {realizations} of {frames}, with {listed(parts)}."


def checks(subject: Subject) -> Iterator[Verdict]:
    """Goodness of fit, scatter and bias. Estimators that pass share a line."""
    if subject.experiment.alone:
        detail = "So there is no χ² to test. Error bars rest on the map's scatter at each separation."
        yield Verdict("note", "The noise is learnt from the frames.", detail)
        return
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
                level: Level = "deliberate" if subject.grade(name) is Quality.DELIBERATE else "fail"
                yield Verdict(level, f"The scatter of {name} does not agree with {theory}.", detail)


def _bias(subject: Subject, fits: dict[str, xr.Dataset]) -> Iterator[Verdict]:
    if clean := [name for name, data in fits.items() if data["unbiased"] == 1]:
        detail = "Every mean lies within sampling error of the truth."
        yield Verdict("pass", f"No bias is found in {listed(clean)}{_weak(fits, clean)}.", detail)
    biased = {name: data for name, data in fits.items() if data["unbiased"] == 0}
    by_cause: dict[tuple[Level, str], list[str]] = {}
    for name in biased:
        by_cause.setdefault(_cause(subject, name), []).append(name)
    for (level, cause), names in by_cause.items():
        sizes = "; ".join(f"{name} is off by {_size_of_bias(biased[name])}" for name in names)
        detail = f"{cause} Measured in the σ of one fit, {sizes}."
        yield Verdict(level, f"Bias is found in {listed(names)}.", detail.strip())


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


def _cause(subject: Subject, name: str) -> tuple[Level, str]:
    """How grave a bias is, and what in the settings can cause it."""
    if subject.grade(name) is Quality.DELIBERATE:
        return "deliberate", "That is what the misfit is there to measure."
    truth = subject.experiment.aberration.truth
    causes = {
        "the true aberration is a map, which the modes may not span": not isinstance(truth, tuple | None),
        "a prior or a bound at zero pulls the estimates": _held(subject),
    }
    found = [text for text, applies in causes.items() if applies]
    return ("warning", f"The set-up can cause this: {'; '.join(found)}.") if found else ("fail", "")


def _weak(fits: dict[str, xr.Dataset], names: list[str]) -> str:
    count = min(converged(fits[name]) for name in names)
    return f", in a weak test on {count} fits" if count < _FEW_FITS else ""
