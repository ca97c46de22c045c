"""Where every realization of a linear estimator starts.

Its likelihood is concave, so a fit ends in the same place from any start. The other estimators could end in
a wrong one, which a Monte Carlo must show, so each of their realizations starts cold.
"""

from dataclasses import replace

from millispeckle.arrays import Cube
from millispeckle.config.experiment import LINEAR_ESTIMATORS
from millispeckle.fit.fitter import Fitter, Request, Start
from millispeckle.solver.curvature import Curvature

_MOST_FRAMES = 1024


def common_start(fitter: Fitter, expected: Cube | None) -> Start | None:
    """The fit of the noise-free frames, with a Fisher matrix that serves any noisy ones; or else None."""
    if expected is None or fitter.problem.design.estimator not in LINEAR_ESTIMATORS:
        return None
    noise_free = fitter.with_frames(expected)
    problem, start = noise_free.problem, noise_free.start()
    unknowns, rows = problem.model.unknowns, problem.spread(_MOST_FRAMES)
    sums = problem.sums(Request(start.theta, True), problem.chunks(rows))
    if not sums.finite:
        return None
    scale = len(problem.recording) / len(rows)
    step = Curvature(scale * sums.fisher, unknowns.precision()).step(
        unknowns, start.theta, scale * sums.score
    )[0]
    return replace(start, theta=start.theta + step, fisher=scale * sums.fisher)
