"""The experiments of Frazin (2013): their settings, and the numbers that its section 4 gives."""

from dataclasses import dataclass

from millispeckle.config.experiment import Experiment
from millispeckle.config.fit import Fit

PLANET = (0.0, -3.125)
SETUP = Experiment.from_dict(
    {
        "wavelength_nm": 1100,
        "pupil": {"pixels": 80},
        "coronagraph": "perfect",
        "camera": {"sampling": 3.2, "pixels": 27},
        "star_flux": 1e5,
        "physics": "paper",
        "noise": "gaussian",
        "weights": "truth",
    }
)
_SAME = ("wavelength_nm", "coronagraph", "star_flux", "physics", "noise", "weights")
_ABSENT = ("channels", "extended", "rotation", "observed", "sensor")
_MODES = sorted([*(f"Z{index}" for index in range(41, 51)), "sinusoid"])


@dataclass(frozen=True)
class Repeated:
    """An experiment that the paper ran several times, with a planet of flux 1."""

    title: str
    runs: int
    eta: float
    mean: float
    sd: float
    sigma: float


@dataclass(frozen=True)
class Leaking:
    """An experiment with a bright planet beside the fitted position."""

    where: str
    leak: float

    @property
    def title(self) -> str:
        return f"Experiment 3: a bright planet {self.where} away"


BRIGHT = 1000.0
FIRST = Repeated("Experiment 1: 4000 frames", runs=10, eta=0.75, mean=1.1, sd=0.16, sigma=0.2)
SECOND = Repeated("Experiment 2: 1000 frames", runs=20, eta=0.76, mean=0.7, sd=0.96, sigma=1.1)
FAR = Leaking("7 pixels", 0.025)
NEAR = Leaking("0.9 λ/D", 0.12)

TRANSMISSION, PLANET_PEAK, STAR_AT_PLANET, STAR_SHARE, PLANET_SHARE = 0.45, 0.045, 23.0, 0.7, 0.8
COEFFICIENT_SIGMA, COEFFICIENT_GAIN, PRODUCT_VARIANCE_GAIN = 1e-4, 6.0, 2.7

# By frames, the planet's offset to the right in λ/D, and its flux. The paper calls 7 pixels 1.75 λ/D.
_CASES: dict[tuple[int, float, float], Repeated | Leaking] = {
    (4000, 0.0, 1.0): FIRST,
    (1000, 0.0, 1.0): SECOND,
    (1000, 7 / 3.2, BRIGHT): FAR,
    (1000, 0.9, BRIGHT): NEAR,
}


def recognise(experiment: Experiment, frames: int) -> Repeated | Leaking | None:
    """Which of the paper's experiments this is, by its settings. Its wavefronts and coefficients are free."""
    if not (_same_instrument(experiment) and _same_fit(experiment) and len(experiment.sources) == 1):
        return None
    source = experiment.sources[0]
    for (count, offset, flux), case in _CASES.items():
        there = abs(source.x - offset) < 0.005 and source.y == PLANET[1]
        if there and frames == count and source.flux in (flux, (flux,)):
            return case
    return None


def _same_instrument(experiment: Experiment) -> bool:
    camera = experiment.camera
    return (
        all(getattr(experiment, key) == getattr(SETUP, key) for key in _SAME)
        and not any(getattr(experiment, key) for key in _ABSENT)
        and experiment.pupil.model_dump(exclude={"diameter_m"})
        == SETUP.pupil.model_dump(exclude={"diameter_m"})
        and (experiment.sampling, camera.shape) == (SETUP.sampling, SETUP.camera.shape)
        and not (camera.star or camera.read_noise or camera.background or camera.exposure_frames > 1)
        and camera.excess_noise == 1
        and not camera.truth
    )


def _same_fit(experiment: Experiment) -> bool:
    aberration, modes = experiment.aberration, []
    for group in aberration.modes:
        if run := group.zernike:
            modes += [f"Z{index}" for index in range(run.first, run.last + 1)]
        else:
            wave = group.sinusoid
            modes.append("sinusoid" if wave and (wave.x, abs(wave.y)) == (0, abs(PLANET[1])) else "another")
    unknowns = {"star_flux", "background", "positive", "positions"}
    return (
        sorted(modes) == _MODES
        and isinstance(aberration.truth, tuple)
        and not (aberration.complex or aberration.prior_rms or aberration.drift or aberration.truth_imag)
        and experiment.fit.model_dump(include=unknowns) == Fit().model_dump(include=unknowns)
        and experiment.fitted_positions == (PLANET,)
        and "linear" in experiment.estimators
    )
