"""What a caption says of the figure at hand, after the words that hold for every figure of its kind."""

from collections.abc import Callable

import numpy as np

from millispeckle.figures.kinds import MOST_SERIES
from millispeckle.figures.subject import FLUX_UNIT, Subject, converged, only, skewness, slope
from millispeckle.report.text import counted, listed, number, percent, position


def particulars(kind: str, *subjects: Subject) -> str:
    """For a figure of those experiments."""
    return " ".join(filter(None, _WRITERS[kind](*subjects)))


def _which(subject: Subject) -> str:
    total = next(iter(subject.files.values())).sizes.get("realization", 1)
    return f"This is the first of {total:,} realizations." * (total > 1)


def _fit(subject: Subject) -> list[str]:
    return [
        f"The estimator is {subject.label(subject.lead)}." * (len(subject.estimators) > 1),
        _which(subject),
    ]


def _planet(subject: Subject) -> list[str]:
    fit, frames = subject.pictured, counted(int(subject.summary.attrs["frames"]), "frame")
    said = [
        f"The first panel is the mean of {frames}{', summed over the channels' * ('channel' in fit.dims)}."
    ]
    if not subject.shows_planet:
        why = "does not describe the data" if fit["converged"] else "did not converge"
        second = "The second is what the model leaves of it, which should be noise of rms 1."
        second *= "residual_snr" in fit
        return [*said, second, f"No planet is shown, since the fit {why}.", _which(subject)]
    alone = bool(subject.experiment.alone)
    said.append(
        "The second is the mean of the derotated frames without the fitted starlight, which takes part of "
        "a source with it."
        if alone
        else "The second lacks the fitted starlight and any background."
    )
    if "snr" in fit:
        said.append(f"The third is the search's map, whose threshold is {number(fit['threshold'])}σ.")
    elif alone:
        said.append("The third is the signal-to-noise of a source at each place; for a search, set `scan`.")
    elif "detection_snr" in fit:
        restored = ", with each fitted source put back at its own signal-to-noise" * bool(subject.found)
        said.append(f"The third is a matched filter of the residuals{restored}; for a search, set `scan`.")
    places = [position(round(x, 3 - ("snr" in fit)), round(y, 3 - ("snr" in fit))) for x, y in subject.found]
    rings = f", and the {'rings lie' if places[1:] else 'ring lies'} at {listed(places, 4)} λ/D"
    turning = "The field turns, so a source is an arc on the camera." * bool(
        subject.experiment.rotation and not alone
    )
    said.append("Grey has no value." * bool("snr" in fit or fit["mean_frame"].isnull().any()))
    return [*said, f"The cross is the star{rings * bool(places)}.", turning, _which(subject)]


def _coronagraph(subject: Subject) -> list[str]:
    kind = subject.experiment.coronagraph.choice[0]
    return ["There is no coronagraph." if kind == "none" else f"The coronagraph is `{kind}`."]


def _strehl(subject: Subject) -> list[str]:
    data = subject.files["diagnostics"]
    eta, frames = data["eta_abs"].values, counted(data.sizes["time"], "frame")
    return [
        f"Over {frames}, |η| runs from {eta.min():.2f} to {eta.max():.2f} about a mean of {eta.mean():.2f}, "
        f"and {percent(data['transmission'].mean())} of the starlight passes."
    ]


def _modulation(subject: Subject) -> list[str]:
    star, planet = (subject.files["diagnostics"][f"{name}_at_source"].values for name in ("star", "source"))
    if not (star.mean() > 0 and planet.mean() > 0):
        return []
    ratio, swings = star.mean() / planet.mean(), [percent(one.std() / one.mean()) for one in (star, planet)]
    return [
        f"There the star is {number(ratio, 2)} times as bright as the planet.",
        f"It swings by {swings[0]} rms, and the planet by {swings[1]}.",
    ]


def _histograms(subject: Subject) -> list[str]:
    data = subject.files["diagnostics"]
    planet, star = (number(skewness(data[f"{name}_at_source"].values), 2) for name in ("source", "star"))
    return [f"Over {counted(data.sizes['time'], 'frame')}, their skewness is {planet} and {star}."]


def _aberration(subject: Subject) -> list[str]:
    rms = subject.rms(subject.files["diagnostics"]["aberration"].values)
    wavelength = subject.experiment.wavelength_nm
    return [
        f"It has {number(rms)} rad rms, or {number(rms * wavelength / (2 * np.pi))} nm at {wavelength:g} nm.",
        "It drifts, and this is the mean over its knots." * bool(subject.experiment.aberration.drift),
    ]


def _rings(subject: Subject) -> list[str]:
    places = [position(source.x, source.y) for source in subject.experiment.sources]
    marks = "Rings mark the sources" if places[1:] else "The ring marks the source"
    return [f"{marks} at {listed(places, 4)} λ/D." * bool(places)]


def _mean_star(subject: Subject) -> list[str]:
    data = subject.files["diagnostics"]
    smaller = data["mean_star"].size > data.sizes["camera_y"] * data.sizes["camera_x"]
    peak = f"It peaks at {number(data['mean_star'].max())} {FLUX_UNIT} in a pixel."
    return [peak, *_rings(subject), "The dashed box is the camera." * smaller]


def _alignment(subject: Subject) -> list[str]:
    data = subject.files["alignment"]
    if not data.sizes["setting"]:
        return ["There were too few frames to check."]
    if data["aligned"]:
        return [f"Of {data.sizes['setting']} signs and orientations, the one in force peaks highest."]
    if not data["conclusive"]:
        return ["No peak stands clear of chance."]
    return ["The highest peak is not that of the setting and the lag in force."]


def _errors(group: str, unit: str) -> Callable[[Subject], list[str]]:
    def write(subject: Subject) -> list[str]:
        fits = {name: only(subject.first_fit(name), group) for name in subject.estimators}
        fits = {name: fit for name, fit in fits.items() if fit.sizes["parameter"]}
        sizes = [
            f"{number(fit['sigma'].median(), 2)} {unit} for {subject.label(name)}"
            for name, fit in fits.items()
        ]
        known = any(fit["truth"].notnull().any() for fit in fits.values())
        lower = "The lower panel gives each error in units of its bar, with ±2σ shaded." * known
        return [f"The median bar is {listed(sizes)}.", lower, _which(subject)]

    return write


def _fitted_aberration(subject: Subject) -> list[str]:
    fitted = subject.first_fit(subject.lead)["aberration_nm"].values
    said = [f"It has {number(subject.rms(fitted))} nm rms."]
    if not subject.experiment.observed:
        error = subject.rms(fitted - subject.summary["aberration_truth_nm"].values)
        said.append(f"Beside it are the truth, and their difference of {number(error, 2)} nm rms.")
    drifts = "It drifts, and this is the mean over time." * bool(subject.experiment.aberration.drift)
    return [*said, drifts, *_fit(subject)]


def _residual(subject: Subject) -> list[str]:
    names = [subject.lead] if subject.experiment.channels else subject.estimators
    sizes = [
        number(subject.first_fit(name)["residual_chi2"] ** 0.5) + f" for {subject.label(name)}"
        for name in names
    ]
    return [f"Here the rms is {listed(sizes)}.", _which(subject)]


def _monte_carlo(subject: Subject) -> list[str]:
    fits = {name: subject.of(name) for name in subject.estimators if converged(subject.of(name)) > 1}
    ratios = [f"{number(fit['joint_ratio'])} for {name}" for name, fit in fits.items()]
    own = "The sensor errs, so Σₓ is the mean of the fits' own covariances." * bool(subject.experiment.sensor)
    return [f"Over all parameters, the ratio is {listed(ratios)}." * bool(ratios), own]


def _sigma_by_frames(subject: Subject) -> list[str]:
    group = "flux" if subject.experiment.fitted_positions else "coefficient"
    fits = {name: only(subject.of(name), group)["sigma_by_frames"] for name in subject.estimators}
    slopes = {
        name: slope(fit["frames_used"].values, fit.median("parameter").values) for name, fit in fits.items()
    }
    said = [f"{number(value, 2)} for {name}" for name, value in slopes.items() if np.isfinite(value)]
    return [f"That of the {group} is {listed(said)}." * bool(said)]


def _estimators(subject: Subject) -> list[str]:
    biased = [subject.label(name) for name in subject.estimators if subject.of(name)["unbiased"] == 0]
    found = f"bias is found in {listed(biased)}" if biased else "no bias is found"
    return [f"Over {counted(subject.summary.sizes['realization'], 'realization')}, {found}."]


def _scan(subject: Subject) -> list[str]:
    count = subject.files["scan"].sizes["candidate"]
    few = {0: "No peak passes the threshold.", 1: "The ring marks the candidate."}
    rings = few.get(count, f"Rings mark the {count} candidates.")
    simulated = bool(subject.experiment.sources and not subject.experiment.observed)
    return [rings, "Crosses mark the simulated sources." * simulated, _which(subject)]


def _contrast(subject: Subject) -> list[str]:
    data = subject.files.get("forecast") or subject.files["scan"]
    limit, separation = data["contrast_5sigma"], data["separation"].values
    if not len(separation):
        return ["No ring was searched over half of its length, so there is no limit."]
    return [
        f"Between {number(separation[0], 2)} and {number(separation[-1], 2)} λ/D it runs from "
        f"{number(limit.max(), 2)} at worst to {number(limit.min(), 2)} at best.",
        "A numbered point is a candidate." * bool(data.sizes.get("candidate")),
    ]


def _sequences(subject: Subject) -> list[str]:
    return [f"Their errors have a correlation of {float(subject.files['scan']['error_correlation']):.2f}."]


def _completeness(subject: Subject) -> list[str]:
    found = subject.files["completeness"]["found"]
    return [f"Of {counted(found.size, 'companion')}, each searched for alone, {int(found.sum())} were found."]


def _sweep(subject: Subject) -> list[str]:
    many = subject.files["sweep"]["star_photons"].size > MOST_SERIES
    return [f"At most {MOST_SERIES} series are drawn; sweep.csv holds all." * many]


def _extended(subject: Subject) -> list[str]:
    sky = subject.first_fit(subject.lead)["sky"]
    channels = f", summed over {sky.sizes['channel']} channels" if "channel" in sky.dims else ""
    return [f"It holds {number(sky.sum())} {FLUX_UNIT}{channels}.", *_fit(subject)]


def _spectra(subject: Subject) -> list[str]:
    wavelengths = subject.experiment.wavelengths
    span = f"from {min(wavelengths):g} to {max(wavelengths):g} nm"
    return [
        f"There {'are' if wavelengths[1:] else 'is'} {counted(len(wavelengths), 'channel')}, {span}.",
        *_fit(subject),
    ]


def _sensor(subject: Subject) -> list[str]:
    share = subject.first_fit("exact")["explained_share"]
    return [f"This record explains {percent(share)} of the speckles.", _which(subject)]


def _drift(subject: Subject) -> list[str]:
    fit = subject.first_fit(subject.lead)
    modes, knots = counted(fit.sizes["mode"], "mode"), counted(fit["drift_weights"].shape[1], "knot")
    return [f"The fit has {modes} and {knots}.", *_fit(subject)]


def _sensor_bias(*subjects: Subject) -> list[str]:
    return [f"The experiments are {listed([subject.name for subject in subjects])}."]


def _leakage(*subjects: Subject) -> list[str]:
    places = [f"{number(subject.distance)} λ/D away in {subject.name}" for subject in subjects]
    stars = "Stars are the paper's values, which its text gives with no figure." * any(
        one.case for one in subjects
    )
    return [f"The source lies {listed(places)}.", stars]


_WRITERS: dict[str, Callable[..., list[str]]] = {
    "planet": _planet,
    "coronagraph": _coronagraph,
    "strehl": _strehl,
    "modulation": _modulation,
    "histograms": _histograms,
    "aberration": _aberration,
    "aberration_spectrum": _rings,
    "mean_star": _mean_star,
    "alignment": _alignment,
    "coefficients": _errors("coefficient", "rad"),
    "products": _errors("product", "rad²"),
    "fitted_aberration": _fitted_aberration,
    "residual": _residual,
    "monte_carlo": _monte_carlo,
    "sigma_by_frames": _sigma_by_frames,
    "estimators": _estimators,
    "scan": _scan,
    "contrast": _contrast,
    "forecast": _contrast,
    "sequences": _sequences,
    "completeness": _completeness,
    "contrast_curves": _sensor_bias,
    "sweep": _sweep,
    "sweep_curves": _sweep,
    "extended": _extended,
    "spectra": _spectra,
    "sensor": _sensor,
    "drift": _drift,
    "sensor_bias": _sensor_bias,
    "leakage": _leakage,
}
