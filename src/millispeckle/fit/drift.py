"""Finding a drift of the aberration, in how the modes' scores change along the sequence.

A random walk of variance v over the sequence gives the cosine of k half periods a variance of v / (πk)². So
in a direction with the information λ, that cosine's score has the variance ν λ + λ² v / (πk)², where ν is the
noise over what the weights take it for. The walk's power falls as the square of the spatial frequency.
"""

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.model.effects.unasked import Walk
from millispeckle.solver.sums import Sums

_COSINES = 16
_SLOW = 2  # of them, which hold three quarters of a walk
_CHANCE = 1e-4  # of taking noise for a drift
_RISE = 2  # that the slow ones must show: a real sensor's error alone raises them by up to 1.7
_FEWEST_FRAMES = 256
_MOST_UNKNOWNS = 1200  # beyond this the matrices take longer than the frames


def found_walk(problem: Problem, sums: Sums) -> Walk | None:
    """From a full pass near the solution. None where the aberration stands still, or `drift` is given."""
    frame, runs = problem.design.aberration.frame, sums.run_frames[:, 0] > 0
    if problem.experiment.aberration.drift or not len(frame) or len(problem.recording) < _FEWEST_FRAMES:
        return None
    places, root = (
        problem.model.unknowns["coefficient"][0],
        _spectrum(frame.maps(), problem.design.instrument.pupil),
    )
    information, turn = np.linalg.eigh(root.T @ sums.fisher[np.ix_(places, places)] @ root)
    seen = information > 1e-6 * information[-1]
    information, directions = information[seen], (root @ turn[:, seen]).T
    scores, frames = sums.run_score[runs][:, places] @ directions.T, sums.run_frames[runs, :1]
    scores -= frames / frames.sum() * scores.sum(axis=0)
    power = len(scores) * scipy.fft.dct(scores, axis=0, norm="ortho")[1 : 1 + _COSINES] ** 2 / information
    if not (power.size and power.all() and _rises(power)):
        return None
    waves = information / (np.pi * np.arange(1, 1 + _COSINES)[:, None]) ** 2
    ratios = np.geomspace(1e-2, 1e8, 200) / waves.max()
    shapes = 1 + ratios[:, None, None] * waves
    # The ratio v / ν is likeliest where this is least, and is what the weights call for.
    cost = power.size * np.log(np.mean(power / shapes, axis=(1, 2))) + np.log(shapes).sum(axis=(1, 2))
    signal = ratios[cost.argmin()] * waves
    followed = np.flatnonzero(signal[0] > 0.3)[-_MOST_UNKNOWNS // 3 :]
    if not len(followed):
        return None
    wanted = 1 + np.sum(np.quantile(signal[:, followed], 0.75, axis=1) > 0.3)
    knots = int(np.clip(wanted, 3, _MOST_UNKNOWNS // len(followed)))
    return Walk(knots, np.sqrt(ratios[cost.argmin()]) * directions[followed])


def _spectrum(maps: Array, pupil: Array) -> Array:
    """(mode, direction): a root of the walk's covariance, the inverse of the modes' squared slopes."""
    lit, roughness = pupil != 0, np.zeros((len(maps),) * 2)
    for axis in (0, 1):
        steps = np.diff(maps, axis=axis + 1)[:, np.delete(lit, 0, axis) & np.delete(lit, -1, axis)]
        roughness += steps @ steps.T
    values, vectors = np.linalg.eigh(roughness)
    return vectors / np.sqrt(values + values[min(4, len(values) - 1)])


def _rises(power: Array) -> bool:
    """Whether the slowest of (cosine, direction) stand out. In noise the cosines are all alike."""
    levels = np.mean(power / power.mean(axis=0), axis=1)
    slow, fast = levels[:_SLOW], levels[_SLOW:]
    spread = max(np.diff(fast).var() / 2 / fast.mean() ** 2, 2 / power.shape[1])
    freedom = 2 / spread
    rise = slow.mean() / fast.mean()
    return bool(rise > _RISE and scipy.special.fdtrc(_SLOW * freedom, len(fast) * freedom, rise) < _CHANCE)
