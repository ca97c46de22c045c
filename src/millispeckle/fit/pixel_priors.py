"""What each pixel may hold beside the physical model, and how much of it the frames show.

The terms are a constant, slow waves in time, the modelled starlight, and that light's Laplacian. So they stand
for light that stays on the camera or drifts, and for a pixel that responds to the flicker otherwise than the
model says: by its gain, or by its neighbours' light.
"""

import operator
from functools import partial, reduce

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.model.exact import ExactModel
from millispeckle.recording import Chunk
from millispeckle.solver.pixel_terms import PixelTerms, Regression, Regressors, regressed
from millispeckle.solver.rings import ring_mean
from millispeckle.solver.sums import run_size
from millispeckle.solver.terms import Term
from millispeckle.solver.weights import Weighting
from millispeckle.threads import thread_count

_WAVES = 3  # the constant, and cosines of a half and a whole period: faster changes average out
_TERMS = _WAVES + 2
_SAMPLE_FRAMES = (48, 160)  # for M, whose error adds `_TERMS` over their number to the Fisher matrix
_CORE = 0.42  # λ/D: the σ of the Gaussian that is most like a point source's image
_LEAST = 1e-3  # of a term's noise variance: a width of nothing, kept finite


def _regressors(problem: Problem, term: Term, chunk: Chunk) -> Array:
    (first, last), light = problem.span, term.view.starlight()
    waves = np.cos(np.pi * np.outer(np.arange(_WAVES), (chunk.numbers - first) / max(last - first, 1)))
    basis = np.empty((_TERMS, *light.shape), light.dtype)
    basis[:_WAVES], basis[-2] = waves[..., None], light
    images = np.pad(light.reshape(-1, *problem.experiment.camera.shape), ((0, 0), (1, 1), (1, 1)), "edge")
    around = images[:, 2:, 1:-1] + images[:, :-2, 1:-1] + images[:, 1:-1, 2:] + images[:, 1:-1, :-2]
    basis[-1] = around.reshape(light.shape) - 4 * light
    return basis


def pixel_terms(problem: Problem, theta: Array, weighting: Weighting, kept: float) -> PixelTerms:
    """From the residuals at `theta`, in which a fit has left the share `kept` of any static light."""
    regressors, total = partial(_regressors, problem), len(problem.recording)
    whole = _regression(problem, theta, weighting, regressors, None)
    rows = problem.spread(int(np.clip(total // 32, *_SAMPLE_FRAMES)))
    sample, scale = _regression(problem, theta, weighting, regressors, rows), total / len(rows)
    precisions, starts, imitations = [], [], []
    for channel, information in enumerate(whole.information):
        precision = _precision(problem, theta, channel, information, whole.scores[:, channel], kept)
        precisions.append(precision)
        starts.append(regressed(information, precision, whole.scores[:, channel].sum(axis=0)))
        imitation = regressed(sample.information[channel], precision / scale, sample.columns[channel])
        imitations.append(imitation.astype(problem.real))
    return PixelTerms(regressors, np.array(precisions), np.array(starts), np.array(imitations), theta)


def _regression(
    problem: Problem, theta: Array, weighting: Weighting, regressors: Regressors, rows: Array | None
) -> Regression:
    """Over all frames; or over some rows, with the derivatives."""
    sizes = _TERMS, problem.shape, run_size(len(problem.recording)), 0 if rows is None else len(theta)
    parts = [Regression(regressors, *sizes) for _ in range(thread_count())]
    chunks = problem.stream(None, "regressing") if rows is None else problem.chunks(rows, whole_jacobian=True)
    problem.visit(theta, chunks, parts, weighting)
    return reduce(operator.iadd, parts)


def _precision(
    problem: Problem, theta: Array, channel: int, information: Array, scores: Array, kept: float
) -> Array:
    """(term, pixel): Λ, by the method of moments, ring by ring.

    Only light that is as smooth as a planet can pass for one, so the power is measured at that scale. The
    changing terms go first, each about its mean, and the constant is what they leave.
    """
    assert isinstance(problem.model, ExactModel)
    experiment, scene = problem.experiment, problem.model.scene(theta)
    radius = np.hypot.outer(*scene.axes).ravel()
    core = _CORE * scene.sampling * experiment.wavelengths[channel] / experiment.wavelength_nm
    halves, constant = np.array([scores[0] + scores[1], scores[0] - scores[1]]), information[0, 0]
    lit = constant > 0

    def learnt(score: Array, known: Array, share: float) -> Array:
        known = np.maximum(known, 1e-6 * known[lit].mean() + 1e-30)
        sigmas = np.vstack([score / np.sqrt(known), np.arange(len(lit)) == len(lit) // 2])
        smooth = scipy.ndimage.gaussian_filter(
            sigmas.reshape(3, *experiment.camera.shape), (0, core, core), mode="constant"
        )
        signal, noise = (
            ring_mean(radius, one.ravel() ** 2, lit) / np.sum(smooth[2] ** 2) for one in smooth[:2]
        )
        return known / np.maximum(signal / share - noise, _LEAST)

    means = information[0] / np.where(lit, constant, 1)
    centred = information - means[:, None] * information[0]
    changing = halves[:, 1:] - means[1:] * halves[:, :1]
    rest = np.array([learnt(changing[:, k], centred[k + 1, k + 1], 1) for k in range(_TERMS - 1)])
    taken = np.sum(information[0, 1:] * regressed(centred[1:, 1:], rest, changing), axis=1)
    return np.vstack([learnt(halves[:, 0] - taken, constant, kept), rest])
