"""Every kind of figure: what it reads, which experiments get it, and its caption. Imports no matplotlib."""

from collections.abc import Callable
from dataclasses import dataclass

from millispeckle.config.experiment import Experiment
from millispeckle.figures import needs

MOST_SERIES = 12
"""In one figure of a sweep."""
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
    """What holds for every such figure. The page adds the particulars, from `report.captions`."""
    reads: tuple[str, ...]
    """NetCDF files in the experiment's folder, without their suffix. It needs only the first."""
    applies: Callable[[Experiment], object]
    once_for: tuple[str, ...] | None = None
    """Simulations that agree in these keys share one figure; None draws it for each."""
    without_record: bool = False
    """Whether frames that have no sensor's record can have it."""
    part: str = "checks"
    """Where it stands in the experiment's chapter: planet, answer, calibration or checks."""
    result: bool = False
    """Whether it gives a fit's numbers as a finding, which a poor fit's are not."""
    in_paper: int = 0
    """The number of the figure of Frazin (2013) that it repeats."""
    panels: int = 1
    """How many equal parts, each complete, a narrow page may cut it into."""


KINDS = {
    "planet": Kind(
        "planet.planet",
        "The speckles, and what lies under them",
        "The star's surroundings, as the camera and the fit see them.",
        ("summary", "scan"),
        needs.seeks_planet,
        (*_FIT, "sources", "extended"),
        without_record=True,
        part="planet",
        panels=3,
    ),
    "coronagraph": Kind(
        "layout.coronagraph",
        "The optical layout",
        "The light passes the AO residual, which the sensor records, and then the static aberration, which "
        "it does not see. Schematic, with the rays of the star.",
        (),
        lambda experiment: True,
        in_paper=1,
    ),
    "strehl": Kind(
        "simulation.strehl",
        "Strehl ratio and transmission",
        "|η|, the modulus of the mean field over the pupil, which Frazin (2013) calls the Strehl ratio; the "
        "usual Strehl ratio is its square. Below it, the share of the starlight that a perfect coronagraph "
        "passes. Dashed lines are the means.",
        ("diagnostics",),
        needs.simulated,
        _AIR,
        in_paper=4,
    ),
    "modulation": Kind(
        "simulation.modulation",
        "Modulation of star and planet",
        "The light of the first source and of the star in the source's pixel, each divided by its mean "
        "over all frames, without noise. The fit tells them apart by how they flicker.",
        ("diagnostics",),
        needs.has_source,
        _OPTICS,
        in_paper=2,
    ),
    "histograms": Kind(
        "simulation.histograms",
        "Histograms of planet and star",
        "The light of the first source (top) and of the star (bottom) in the source's pixel, without noise. "
        "Fully developed speckle would follow the exponential.",
        ("diagnostics",),
        needs.has_source,
        _OPTICS,
        in_paper=3,
    ),
    "aberration": Kind(
        "simulation.aberration",
        "The true aberration",
        "The static phase that the simulation puts upstream of the coronagraph.",
        ("diagnostics",),
        needs.has_flaw,
        _FLAW,
        in_paper=5,
    ),
    "aberration_spectrum": Kind(
        "simulation.aberration_spectrum",
        "The aberration's spectrum",
        "The Fourier magnitude of the true aberration, which shows where its static speckles fall.",
        ("diagnostics",),
        needs.has_flaw,
        _FLAW,
        in_paper=6,
    ),
    "mean_star": Kind(
        "simulation.mean_star",
        "The mean stellar image",
        "The starlight averaged over the frames, without noise or sources.",
        ("diagnostics",),
        needs.simulated,
        _OPTICS,
        in_paper=7,
    ),
    "alignment": Kind(
        "alignment.alignment",
        "The alignment check",
        "How well the flicker of the frames follows the wavefronts, against the lag.",
        ("alignment",),
        lambda experiment: experiment.checks_alignment,
        part="calibration",
    ),
    "coefficients": Kind(
        "coefficients.linear",
        "The linear coefficients",
        "The aberration's coefficients, with 1σ error bars.",
        ("summary",),
        lambda experiment: experiment.aberration.modes and not needs.drifts(experiment),
        _FIT,
        result=True,
        in_paper=8,
    ),
    "products": Kind(
        "coefficients.quadratic",
        "The quadratic coefficients",
        "The products of pairs of coefficients, in the order (0, 0), (0, 1), …, which the linear estimators "
        "fit as free unknowns, with 1σ error bars.",
        ("summary",),
        lambda experiment: experiment.aberration.modes and {"linear", "reduced"} & {*experiment.estimators},
        _FIT,
        result=True,
        in_paper=9,
    ),
    "fitted_aberration": Kind(
        "maps.fitted_aberration",
        "The fitted aberration",
        "The static aberration as optical path, without piston.",
        ("summary",),
        lambda experiment: experiment.aberration.modes,
        _FIT,
        part="calibration",
        result=True,
    ),
    "residual": Kind(
        "maps.residual",
        "The residual image",
        "The mean of data minus model in each pixel, in units of its error. A model that describes the data "
        "leaves noise of rms 1 and no pattern.",
        ("summary",),
        lambda experiment: True,
        _FIT,
    ),
    "monte_carlo": Kind(
        "statistics.monte_carlo",
        "Monte Carlo against the analytic covariance",
        "Left: each parameter's scatter over the realizations against its analytic σ, the root of the "
        "diagonal of Σₓ. Right: their ratio. The band holds 95% of the ratios where Σₓ is right.",
        ("summary",),
        needs.repeated,
        (*_FIT, "frames"),
    ),
    "sigma_by_frames": Kind(
        "statistics.sigma_by_frames",
        "σ against the number of frames",
        "The analytic σ from the first T frames. Dotted lines follow a variance that falls as 1/T, through "
        "each curve's last point. The legend gives the slope of log σ against log T over the last factor of "
        "four, which is −0.5 for that law.",
        ("summary",),
        lambda experiment: (
            needs.simulated(experiment) and not experiment.sensor and needs.has_unknowns(experiment)
        ),
        _FIT,
    ),
    "estimators": Kind(
        "statistics.estimators",
        "The estimators against the Cramér-Rao bound",
        "Each estimator's bias (top, with its standard error) and scatter (bottom, with its 95% interval), "
        "in units of the analytic σ of the exact estimator. An ideal one lies on both lines.",
        ("summary",),
        lambda experiment: (
            needs.repeated(experiment) and "exact" in experiment.estimators and not experiment.sensor
        ),
        _FIT,
    ),
    "scan": Kind(
        "search.scan",
        "The search",
        "Flux, its error and their ratio at each trial position.",
        ("scan",),
        lambda experiment: experiment.scan,
        without_record=True,
        part="answer",
        result=True,
    ),
    "contrast": Kind(
        "search.contrast",
        "The contrast curve",
        "The contrast that a source needs to be found at 5σ, against its separation.",
        ("scan",),
        lambda experiment: experiment.scan,
        without_record=True,
        part="answer",
        result=True,
    ),
    "sequences": Kind(
        "recovery.sequences",
        "Each sequence beside the whole",
        "Each candidate's contrast in each sequence, with 1σ error bars. The band is that of all together.",
        ("scan",),
        lambda experiment: True,
        without_record=True,
        part="answer",
        result=True,
    ),
    "completeness": Kind(
        "recovery.completeness",
        "Injection and recovery",
        "Left, the contrast from which a blind search finds 95% of injected companions, beside the analytic "
        "limit. Right, the share of their flux that comes back, with its standard error.",
        ("completeness", "scan"),
        lambda experiment: True,
        without_record=True,
        part="answer",
    ),
    "forecast": Kind(
        "search.contrast",
        "The forecast",
        "The contrast that a source needs to be found at 5σ in the whole time, against its separation.",
        ("forecast",),
        lambda experiment: True,
        part="answer",
    ),
    "sweep": Kind(
        "sweep.against_key",
        "Against one key of the sweep",
        "Lines follow the analytic covariance Σₓ. Any points with bars are the Monte Carlo's scatter, with "
        "its 95% interval.",
        ("sweep",),
        lambda experiment: True,
        without_record=True,
        part="answer",
    ),
    "sweep_curves": Kind(
        "sweep.curves",
        "The sweep's contrast curves",
        "The contrast that a source needs to be found at 5σ, against its separation, at each point.",
        ("sweep",),
        lambda experiment: experiment.scan or experiment.forecast,
        without_record=True,
        part="answer",
    ),
    "extended": Kind(
        "maps.extended",
        "Extended emission",
        "The fitted image of the sky, and its error. The star is at the cross.",
        ("summary",),
        lambda experiment: experiment.extended,
        part="answer",
        result=True,
    ),
    "spectra": Kind(
        "series.spectra",
        "Spectra",
        "Flux and contrast in each channel, with 1σ error bars.",
        ("summary",),
        lambda experiment: experiment.channels and experiment.fitted_positions,
        part="answer",
        result=True,
    ),
    "sensor": Kind(
        "learnt.sensor",
        "The sensor, as the frames show it",
        "Left and middle, the filter of its reports that best gives the true phase, with 1σ errors. A "
        "perfect sensor has a weight of 1 for its own frame, and 0 for the others. Right, the spectrum of "
        "the phase that is left, which makes the halo; grey is what the camera does not see.",
        ("summary",),
        lambda experiment: experiment.learns_sensor() and "exact" in experiment.estimators,
        part="calibration",
        result=True,
    ),
    "drift": Kind(
        "series.drift",
        "Drift",
        "The coefficients that change most for their error, against time, with 1σ bands.",
        ("summary",),
        lambda experiment: experiment.aberration.modes and needs.drifts(experiment),
        part="calibration",
        result=True,
    ),
}
