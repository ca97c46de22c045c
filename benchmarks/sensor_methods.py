"""Ways to undo the noise that a sensor adds, on the same frames: `python benchmarks/sensor_methods.py`."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import millispeckle as ms
from millispeckle.arrays import Array
from millispeckle.config.loading import load_config
from millispeckle.fit.fitter import Fitter, Request
from millispeckle.recording import Recording
from millispeckle.simulation.filters import Wiener
from millispeckle.wavefronts.pupil import build_pupil
from millispeckle.wavefronts.synthetic import aeos_screens

STUDY = Path(__file__).resolve().parents[1] / "examples" / "sensor.yaml"
RMS = 0.1


def total_least_squares(frames: Array, reported: Array, experiment: ms.Experiment) -> float:
    """The paper's suggestion, on `reduced`: the smallest singular vector of [H y], with unit columns."""
    plain = experiment.replace(sensor=None, estimators=["reduced"])
    fitter = Fitter(plain, "reduced", Recording(reported, frames))
    theta = fitter.solve().theta
    sums = fitter.sums(Request(theta, True)).moved(-theta)
    gram = np.block([[sums.fisher, sums.score[:, None]], [sums.score, sums.chi2]])
    scale = np.sqrt(np.diag(gram))
    vector = np.linalg.eigh(gram / np.outer(scale, scale))[1][:, 0] / scale
    return float(-vector[0] / vector[-1])


def halo_alone(frames: Array, reported: Array, experiment: ms.Experiment) -> float:
    """Treat the noise as if it were unseen phase."""
    return ms.estimate(frames, reported, experiment.replace(sensor={"unseen_rms": RMS}), "exact").flux.item()


def wiener_and_halo(frames: Array, reported: Array, experiment: ms.Experiment) -> float:
    """Filter the record, and treat the error that remains as unseen phase."""
    noise = ms.sense(np.zeros_like(reported[:256]), experiment, seed=-1)[1].values
    wiener = Wiener(build_pupil(experiment.pupil), reported, noise)
    left = wiener.signal / (wiener.signal + wiener.noise)
    rms = RMS * float(np.sqrt(left @ wiener.noise / wiener.noise.sum()))
    sensor = {"unseen_rms": rms, "spectrum": {"table": list(enumerate(left))}}
    return ms.estimate(frames, wiener(reported), experiment.replace(sensor=sensor), "exact").flux.item()


METHODS: dict[str, Callable[[Array, Array, ms.Experiment], float]] = {
    "Naive": lambda frames, phase, experiment: ms.estimate(frames, phase, experiment, "naive").flux.item(),
    "Total least squares": total_least_squares,
    "Halo alone": halo_alone,
    "Wiener filter, then halo": wiener_and_halo,
    "Split record": lambda frames, phase, experiment: ms.estimate(
        frames, phase, experiment, "exact"
    ).flux.item(),
}


def main() -> None:
    """Print each method's bias and scatter."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--realizations", type=int, default=16)
    count = parser.parse_args().realizations
    warnings.simplefilter("ignore", ms.FitWarning)
    experiment, residual = load_config(STUDY).experiments[f"noise_{RMS}"], aeos_screens(1000, 80, 1)
    fluxes = []
    for seed in range(count):
        expected, reported = ms.sense(residual, experiment, seed=seed)
        frames = ms.add_noise(expected, experiment, seed).values
        fluxes.append([method(frames, reported.values, experiment) for method in METHODS.values()])
    print("| Method | Bias | Scatter |\n|---|---|---|")
    for name, errors in zip(METHODS, np.transpose(fluxes) - experiment.sources[0].flux, strict=True):
        scatter = errors.std(ddof=1)
        print(f"| {name} | {errors.mean():+.2f} ± {scatter / np.sqrt(count):.2f} | {scatter:.2f} |")


if __name__ == "__main__":
    main()
