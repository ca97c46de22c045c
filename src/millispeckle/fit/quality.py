"""Whether the model describes the frames: χ², a test for light that is left over, and frames held out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.model.estimates import Result
from millispeckle.model.exact import ExactModel
from millispeckle.optics.imaging import turn
from millispeckle.solver.goodness import Goodness, goodness
from millispeckle.solver.outliers import tamed
from millispeckle.solver.steps import Solution

_SOURCE_SIGMAS = 6
_SPECKLE_FACTOR = 2  # on that, where the sensor's error correlates the residuals
_CORE = 1.22  # λ/D
_TURNING_FRAMES = 512


def judge(problem: Problem, solution: Solution, sources: bool = True) -> Goodness:
    """A planet that is left out hardly raises χ², so `sources` looks for one with a matched filter."""
    quality = goodness(solution.sums)
    if not isinstance(problem.model, ExactModel):
        return quality
    sigmas, peak = _strongest(problem, problem.model, solution)
    limit = (
        _SOURCE_SIGMAS * (_SPECKLE_FACTOR if problem.model.correlated else 1) * max(quality.chi2, 1) ** 0.5
    )
    return replace(quality, peak=peak, leftover=sigmas if sources and sigmas > limit else 0.0)


def _images(problem: Problem, solution: Solution) -> Iterator[tuple[Array, int, Array]]:
    """Angles of the field, a channel, and the weighted residuals' three sums at each angle."""
    sums = solution.sums
    if not problem.experiment.rotation:
        for channel, images in enumerate(zip(sums.pull, sums.pull_weight, sums.pull_third, strict=True)):
            yield np.zeros(1), channel, np.array(images)[:, None]
        return
    pairs = problem.pairs(solution.theta, problem.screened(solution.outliers))
    for chunk in problem.chunks(problem.spread(_TURNING_FRAMES)):
        angles = problem.timeline.angles(chunk)
        assert angles is not None
        for term, data in pairs(chunk):
            images = data.weight * np.array(
                [data.residual, np.ones_like(data.weight), data.dispersion * data.weight]
            )
            yield angles[:: chunk.depth], term.channel, term.share * images


def _strongest(problem: Problem, model: ExactModel, solution: Solution) -> tuple[float, tuple[float, float]]:
    experiment, scene = problem.experiment, model.scene(solution.theta)
    rho_y, rho_x = scene.axes
    positions = np.stack(np.meshgrid(rho_x, rho_y), axis=-1).reshape(-1, 2)
    total = np.zeros((3, len(positions)))
    for angles, channel, images in _images(problem, solution):
        sampling = scene.sampling * experiment.wavelengths[channel] / experiment.wavelength_nm
        axis = np.arange(-int(_CORE * sampling), int(_CORE * sampling) + 1) * np.pi / sampling
        radius = np.hypot.outer(axis, axis) + 1e-9
        core = (2 * special.j1(radius) / radius) ** 2
        x, y = np.moveaxis(turn(positions, angles) * scene.sampling + scene.star, -1, 0)
        places = [np.broadcast_to(np.arange(len(angles))[:, None], x.shape), y, x]
        for power, image in enumerate(images.reshape(3, -1, *experiment.camera.shape)):
            filtered = ndimage.correlate(image, core[None] ** (power + 1), mode="constant")
            total[power] += ndimage.map_coordinates(filtered, places, order=0, mode="grid-constant").sum(
                axis=0
            )
    pull, weight, third = total
    weight = np.maximum(weight, 1e-100)
    sigmas = tamed(pull / np.sqrt(weight), third / weight**1.5)
    x, y = positions[sigmas.argmax()].round(2).tolist()
    return float(sigmas.max()), (x, y)


def prediction(problem: Problem, solution: Solution) -> dict[str, Result]:
    """How well the fit predicts frames that it did not see. Only their own unknowns are fitted to them."""
    if problem.held_out is None:
        return {}
    held, total = problem.on(problem.held_out), np.zeros(2)
    # A frame that is predicted badly must count, so none is left out as ruined.
    rules = solution.outliers and replace(solution.outliers, limits=np.full(2, np.inf))
    pairs = held.pairs(solution.theta, held.screened(rules))
    for term, data in (pair for chunk in held.chunks() for pair in pairs(chunk)):
        expected = np.sum(data.weight * data.variance, dtype=float) - (
            data.hidden.spent if data.hidden else 0
        )
        total += term.share * np.array([np.sum(data.weight * data.residual**2, dtype=float), expected])
    return {
        "held_out_chi2": Result((), total[0] / max(total[1], 1), "reduced chi-square of the frames held out"),
        "held_out_frames": Result((), len(held.recording), "frames held out of the fit"),
    }
