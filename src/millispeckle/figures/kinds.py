"""Every kind of figure: what it reads, which experiments get it, and its caption. Imports no matplotlib."""

from collections.abc import Callable
from dataclasses import dataclass

from millispeckle.config.experiment import Experiment

_AIR = ("wavefronts", "wavelength_nm", "pupil")
_FLAW = ("wavelength_nm", "pupil", "aberration")
_OPTICS = (*_AIR, "aberration", "coronagraph", "camera", "channels")
_FIT = (*_OPTICS, "physics", "estimators", "fit")


@dataclass(frozen=True)
class Kind:
    """A figure of one experiment."""

    drawer: str
    """`module.function` in this package. It takes a `Subject` and returns a matplotlib figure."""
    title: str
    caption: str
    reads: tuple[str, ...]
    """NetCDF files in the experiment's folder, without their suffix."""
    applies: Callable[[Experiment], object]
    once_for: tuple[str, ...] | None = None
    """Simulations that agree in these keys share one figure; None draws it for each."""


def _simulated(experiment: Experiment) -> bool:
    return experiment.observed is None


def _has_source(experiment: Experiment) -> bool:
    return _simulated(experiment) and bool(experiment.sources)


def _has_flaw(experiment: Experiment) -> bool:
    aberration = experiment.aberration
    truth = any(aberration.truth) if isinstance(aberration.truth, tuple) else aberration.truth
    return _simulated(experiment) and bool(truth or (aberration.drift and aberration.drift.truth))


def _repeated(experiment: Experiment) -> bool:
    return _simulated(experiment) and experiment.realizations > 1 and _has_unknowns(experiment)


def _has_unknowns(experiment: Experiment) -> bool:
    return bool(experiment.fitted_positions or experiment.aberration.modes)


def _drifts(experiment: Experiment) -> bool:
    return bool(experiment.aberration.drift and experiment.aberration.drift.fit)


KINDS = {
    "coronagraph": Kind(
        "layout.coronagraph",
        "The optical layout",
        "The light passes the AO residual, which the sensor records, and then the static aberration, which "
        "it does not see. Schematic, with the rays of the star.",
        (),
        lambda experiment: True,
    ),
    "strehl": Kind(
        "simulation.strehl",
        "Strehl ratio and transmission",
        "|η|, the modulus of the mean field over the pupil, which Frazin (2013) calls the Strehl ratio; the "
        "usual Strehl ratio is its square. Below it, the share of the starlight that a perfect coronagraph "
        "passes. Dashed lines are the means.",
        ("diagnostics",),
        _simulated,
        _AIR,
    ),
    "modulation": Kind(
        "simulation.modulation",
        "Modulation of star and planet",
        "The light of the first source and of the star in the source's pixel, each divided by its mean "
        "over all frames, without noise. The fit tells them apart by how they flicker.",
        ("diagnostics",),
        _has_source,
        _OPTICS,
    ),
    "histograms": Kind(
        "simulation.histograms",
        "Histograms of planet and star",
        "The light of the first source (top) and of the star (bottom) in the source's pixel, without noise. "
        "Fully developed speckle would follow the exponential.",
        ("diagnostics",),
        _has_source,
        _OPTICS,
    ),
    "aberration": Kind(
        "simulation.aberration",
        "The true aberration",
        "The static phase that the simulation puts upstream of the coronagraph. Where it drifts, the mean "
        "over its knots.",
        ("diagnostics",),
        _has_flaw,
        _FLAW,
    ),
    "aberration_spectrum": Kind(
        "simulation.aberration_spectrum",
        "The aberration's spectrum",
        "The Fourier magnitude of the true aberration, which shows where its static speckles fall. Circles "
        "mark any sources.",
        ("diagnostics",),
        _has_flaw,
        _FLAW,
    ),
    "mean_star": Kind(
        "simulation.mean_star",
        "The mean stellar image",
        "The starlight averaged over the frames, without noise or sources. Circles mark any sources, and the "
        "dashed box the camera, where it is smaller than the view.",
        ("diagnostics",),
        _simulated,
        _OPTICS,
    ),
    "alignment": Kind(
        "alignment.alignment",
        "The alignment check",
        "How well the flicker of the frames follows the wavefronts, against the lag, for 16 signs and "
        "orientations. The setting in force should peak highest, at the lag in force.",
        ("alignment",),
        lambda experiment: experiment.observed and experiment.observed.check_alignment,
    ),
    "coefficients": Kind(
        "coefficients.linear",
        "The linear coefficients",
        "The aberration's coefficients from the first realization, with 1σ error bars. Where the truth is "
        "known, the lower panel gives each error in units of its error bar, with ±2σ shaded.",
        ("summary",),
        lambda experiment: experiment.aberration.modes and not _drifts(experiment),
        _FIT,
    ),
    "products": Kind(
        "coefficients.quadratic",
        "The quadratic coefficients",
        "The products of pairs of coefficients, in the order (0, 0), (0, 1), …, which the linear estimators "
        "fit as free unknowns, from the first realization, with 1σ error bars. Where the truth is known, the "
        "lower panel gives each error in units of its error bar, with ±2σ shaded.",
        ("summary",),
        lambda experiment: experiment.aberration.modes and {"linear", "reduced"} & {*experiment.estimators},
        _FIT,
    ),
    "fitted_aberration": Kind(
        "maps.fitted_aberration",
        "The fitted aberration",
        "The static aberration as optical path, from the first realization, without piston. A simulation "
        "adds the truth and the difference. Where it drifts, the mean over time.",
        ("summary",),
        lambda experiment: experiment.aberration.modes,
        _FIT,
    ),
    "residual": Kind(
        "maps.residual",
        "The residual image",
        "The mean of data minus model in each pixel, in units of its error, from the first realization. A "
        "model that describes the data leaves noise of rms 1 and no pattern.",
        ("summary",),
        lambda experiment: True,
        _FIT,
    ),
    "monte_carlo": Kind(
        "statistics.monte_carlo",
        "Monte Carlo against the analytic covariance",
        "Left: each parameter's scatter over the realizations against its analytic σ, the root of the "
        "diagonal of Σₓ. Right: their ratio. The band holds 95% of the ratios where Σₓ is right. With an "
        "imperfect sensor, Σₓ is the mean of the fits' own covariances.",
        ("summary",),
        _repeated,
        (*_FIT, "frames"),
    ),
    "sigma_by_frames": Kind(
        "statistics.sigma_by_frames",
        "σ against the number of frames",
        "The analytic σ from the first T frames. Dotted lines follow a variance that falls as 1/T, through "
        "each curve's last point. The legend gives the slope of log σ against log T over the last factor of "
        "four, which is −0.5 for that law.",
        ("summary",),
        lambda experiment: _simulated(experiment) and not experiment.sensor and _has_unknowns(experiment),
        _FIT,
    ),
    "estimators": Kind(
        "statistics.estimators",
        "The estimators against the Cramér-Rao bound",
        "Each estimator's bias (top, with its standard error) and scatter (bottom, with its 95% interval), "
        "in units of the Cramér-Rao bound, which is the analytic σ of the exact estimator. An ideal "
        "estimator lies on both lines. A prior enters the bound, and lets the scatter fall below it.",
        ("summary",),
        lambda experiment: (
            _repeated(experiment) and "exact" in experiment.estimators and not experiment.sensor
        ),
        _FIT,
    ),
    "scan": Kind(
        "search.scan",
        "The search",
        "Flux, its error and their ratio at each trial position, from the first realization. Circles mark "
        "the candidates, and crosses any simulated sources.",
        ("scan",),
        lambda experiment: experiment.scan,
    ),
    "contrast": Kind(
        "search.contrast",
        "The contrast curve",
        "The contrast that a source needs to be found at 5σ, against its separation, with the candidates.",
        ("scan",),
        lambda experiment: experiment.scan,
    ),
    "extended": Kind(
        "maps.extended",
        "Extended emission",
        "The fitted image of the sky and its error, from the first realization, summed over any channels. "
        "The star is at the cross.",
        ("summary",),
        lambda experiment: experiment.extended,
    ),
    "spectra": Kind(
        "series.spectra",
        "Spectra",
        "Each source's flux and contrast in each channel, from the first realization, with 1σ error bars.",
        ("summary",),
        lambda experiment: experiment.channels and experiment.fitted_positions,
    ),
    "sensor": Kind(
        "learnt.sensor",
        "The sensor, as the frames show it",
        "Left and middle, the filter of its reports that best gives the true phase, with 1σ errors. A "
        "perfect sensor has a weight of 1 for its own frame, and 0 for the others. Right, the spectrum of "
        "the phase that is left, which makes the halo; grey is what the camera does not see.",
        ("summary",),
        lambda experiment: experiment.learns_sensor() and "exact" in experiment.estimators,
    ),
    "drift": Kind(
        "series.drift",
        "Drift",
        "The coefficients against time, from the first realization, with 1σ bands. Of many modes, those that "
        "change most.",
        ("summary",),
        lambda experiment: experiment.aberration.modes and _drifts(experiment),
    ),
}

SENSOR_BIAS = Kind(
    "sensor.bias",
    "Bias against the sensor's error",
    "The mean error over the realizations, with its standard error, for the naive fit and the corrected one, "
    "on one scale. On the right, the corrected bias in units of the fit's own σ. A line joins experiments "
    "that differ only in the size of the error; unseen phase and noise add in quadrature. Points of one size "
    "are set slightly apart.",
    ("summary",),
    lambda experiment: _simulated(experiment) and experiment.sensor and _has_unknowns(experiment),
)
"""Drawn across all the experiments that it applies to."""
