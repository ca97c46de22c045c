"""The bias that a sensor which is blind above 12 cycles leaves, over several draws of the turbulence."""

import warnings

import numpy as np

import millispeckle as ms
from benchmarks.comparison.calibration import MODES, TRUTH
from millispeckle.wavefronts.synthetic import aeos_screens

_FLUX, _BLIND = 10, {"sensed_cycles": 12}


def main() -> None:
    """The frames have no photon noise, so that the errors are the sensor's alone."""
    warnings.simplefilter("ignore", ms.FitWarning)
    sources = [{"x": x, "y": y, "flux": _FLUX} for x, y in ((0, -3.125), (2.5, 1), (-2, 1.5))]
    keys = {"pupil": {"pixels": 40}, "aberration": {"modes": MODES, "truth": TRUTH}, "sources": sources}
    experiment = ms.Experiment.from_dict(keys | {"sensor": _BLIND})
    for sensor in (_BLIND, {"calibrate": True}):
        scores = []
        for seed in range(10, 18):
            data = ms.sense(aeos_screens(600, 40, seed), experiment, seed=seed)
            fit = ms.estimate(*data, experiment.replace(sensor=sensor))
            scores.append(float(((fit.flux - _FLUX) / fit.flux_sigma).mean()))
        print(f"{sensor}: {np.mean(scores):+.2f} ± {np.std(scores, ddof=1) / len(scores) ** 0.5:.2f} σ")


if __name__ == "__main__":
    main()
