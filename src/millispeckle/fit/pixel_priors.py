"""How much light each pixel may hold beside the physical model, as the frames show it."""

import math
import operator
from collections.abc import Iterable
from functools import reduce

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.model.exact import ExactModel
from millispeckle.recording import Chunk
from millispeckle.solver.pixel_terms import TERMS, WAVES, PixelTerms, Regression, Regressors, regressed
from millispeckle.solver.rings import ring_mean
from millispeckle.solver.sums import run_size
from millispeckle.solver.weights import Weighting
from millispeckle.threads import thread_count

_SAMPLE_FRAMES = (48, 128)  # for M, whose error adds `TERMS` over their number to the Fisher matrix
_CORE = 0.42  # λ/D: the σ of the Gaussian that is most like a point source's image
_WIDEST_RESPONSE = 0.3  # so that no pixel's response changes sign
_MOST_VALUES = 2**27  # of M, that the threads hold between them
_CLIP = 5  # times the mean; Gaussian light loses 5% of its power to it
_LEAST = 1e-3  # of a term's noise variance: a width of nothing, kept finite


def pixel_terms(
    problem: Problem,
    theta: Array,
    weighting: Weighting,
    kept: float,
    slow: bool,
    sample: Regression | None = None,
) -> tuple[PixelTerms, Regression]:
    """From the residuals at `theta`, in which a fit has left the share `kept` of any static light.

    Without `slow` the waves in time are held at nothing, to leave a drift to the physical model. The `sample`
    of the derivatives comes back too, and serves again near `theta`.
    """
    regressors, total = Regressors(problem.experiment.camera.shape, problem.span), len(problem.recording)

    def regression(chunks: Iterable[Chunk], values: Array | None = None, unknowns: int = 0) -> Regression:
        sizes = problem.shape[0], run_size(total), values, unknowns
        each = max(unknowns * TERMS * math.prod(problem.shape), 1)
        threads = min(max(_MOST_VALUES // each, 1), thread_count())
        parts = [Regression(regressors, *sizes) for _ in range(threads)]
        problem.visit(theta, chunks, parts, weighting)
        return reduce(operator.iadd, parts)

    whole = regression(problem.stream(None, "regressing"))
    sums = list(zip(whole.information, whole.scores.swapaxes(0, 1), strict=True))
    precision = np.array(
        [_precision(problem, theta, channel, *own, kept) for channel, own in enumerate(sums)]
    )
    precision[:, 1:WAVES] *= 1 if slow else _LEAST**-2
    start = np.array(list(map(regressed, whole.information, precision, whole.scores.sum(axis=0))))
    rows = problem.spread(int(np.clip(total // 32, *_SAMPLE_FRAMES)))
    sample = sample or regression(
        problem.chunks(rows, whole_jacobian=True), start.astype(problem.real), len(theta)
    )
    imitation = list(map(regressed, sample.information, precision * len(rows) / total, sample.columns))
    return PixelTerms(regressors, precision, start, np.array(imitation, problem.real), theta), sample


def _usual(radius: Array, power: Array, lit: Array) -> Array:
    """The mean in each ring, to which no planet adds much."""
    mean = ring_mean(radius, power, lit)
    for _ in range(8):
        mean = ring_mean(radius, np.minimum(power, _CLIP * mean), lit)
    return mean


def _precision(
    problem: Problem, theta: Array, channel: int, information: Array, scores: Array, kept: float
) -> Array:
    """(term, pixel): Λ, by the method of moments, ring by ring.

    Only light that is as smooth as a planet can pass for one, so its power is measured at that scale. The
    changing terms go first, each about its mean, and the constant is what they leave.
    """
    assert isinstance(problem.model, ExactModel)
    experiment, scene = problem.experiment, problem.model.scene(theta)
    radius = np.hypot.outer(*scene.axes).ravel()
    core = _CORE * scene.sampling * experiment.wavelengths[channel] / experiment.wavelength_nm
    halves, constant = np.array([scores[0] + scores[1], scores[0] - scores[1]]), information[0, 0]
    lit = constant > 0

    def learnt(term: int, score: Array, known: Array, share: float = 1) -> Array:
        known = np.maximum(known, 1e-6 * known[lit].mean() + 1e-30)
        sigmas = np.vstack([score / np.sqrt(known), np.arange(len(lit)) == len(lit) // 2])
        smooth = scipy.ndimage.gaussian_filter(
            sigmas.reshape(3, *experiment.camera.shape), (0, *[core * (term < WAVES)] * 2), mode="constant"
        )
        signal, noise = (_usual(radius, one.ravel() ** 2, lit) / np.sum(smooth[2] ** 2) for one in smooth[:2])
        # Some of it beats with the starlight, as the noise does, and some lies on dark pixels as on bright.
        variance = (1 / known + 1 / ring_mean(radius, known, lit)) / 2
        precision = 1 / (variance * np.maximum(signal / share - noise, _LEAST))
        return precision if term < WAVES else np.maximum(precision, _WIDEST_RESPONSE**-2)

    means = information[0] / np.where(lit, constant, 1)
    centred = information - means[:, None] * information[0]
    changing = halves[:, 1:] - means[1:] * halves[:, :1]
    rest = np.array([learnt(k, changing[:, k - 1], centred[k, k]) for k in range(1, TERMS)])
    taken = np.sum(information[0, 1:] * regressed(centred[1:, 1:], rest, changing), axis=1)
    return np.vstack([learnt(0, halves[:, 0] - taken, constant, kept), rest])
