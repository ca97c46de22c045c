"""Whether the model describes the frames: χ², a test for light that is left over, and frames held out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.config.fit import GEOMETRY
from millispeckle.fit.problem import Problem
from millispeckle.model.estimates import Result
from millispeckle.model.exact import ExactModel
from millispeckle.optics.imaging import turn
from millispeckle.solver.goodness import Goodness, goodness
from millispeckle.solver.matrices import inverse
from millispeckle.solver.outliers import tamed
from millispeckle.solver.probes import mended
from millispeckle.solver.steps import Request, Solution, screened

_SOURCE_SIGMAS = 6
_SPECKLE_FACTOR = 2  # on that, where the residuals are correlated and the weights do not allow for it
_SMOOTHED = 0.5  # a band and a pixel's area may leave this share of a halo's speckle noise
_STRAIN_FRAMES, _STRAIN_SIGMAS = 256, 6
_STRAIN_RUN = 2  # frames in a row, which share most of the sensor's reports
_SCALE_BLUR = 0.002  # a sensor that blurs the rim of the pupil seems magnified by about this
_MAD = 1.4826
_CORE = 1.22  # λ/D
_TURNING_FRAMES = 512


def judge(problem: Problem, solution: Solution, sources: bool = True) -> Goodness:
    """A planet that is left out hardly raises χ², so `sources` looks for one with a matched filter."""
    model = problem.model
    if not isinstance(model, ExactModel):
        return goodness(solution.sums)
    quality, (spots, peak) = (
        goodness(solution.sums, model.learns_sensor or bool(problem.pixels)),
        _matched(problem, model, solution),
    )
    sigmas = float(spots.max())
    limit = _SOURCE_SIGMAS * (_SPECKLE_FACTOR if model.correction else 1) * max(quality.chi2, 1) ** 0.5
    quality = replace(quality, peak=peak, spots=spots, leftover=sigmas if sources and sigmas > limit else 0.0)
    if not model.learns_sensor:
        return quality
    too_small = quality.too_small and quality.chi2 < _SMOOTHED / problem.recording.depth
    return replace(quality, too_small=too_small)


def strain(problem: Problem, solution: Solution) -> float:
    """Under a learnt halo, the score test of the geometry; 0 where chance can explain it."""
    experiment = problem.experiment
    keys = experiment.calibrating(*GEOMETRY)["fit"]
    if not experiment.learns_sensor(problem.design.estimator) or all(
        map(experiment.calibrates, keys["calibrate"])
    ):
        return 0.0
    given = problem.given
    starts = np.linspace(0, len(given) - _STRAIN_RUN, _STRAIN_FRAMES // _STRAIN_RUN).astype(int)
    rows = np.unique(np.add.outer(starts, np.arange(_STRAIN_RUN)).clip(0, len(given) - 1))
    free = problem.varied({"fit": keys | {"hold_out": None}}, given.only(rows))
    unknowns, theta = free.model.unknowns, free.carried(problem, solution.theta)
    sums = free.sums(screened(Request(theta, True), solution.outliers), free.chunks())
    if not sums.finite:
        return 0.0
    precision = unknowns.precision(solution.strengths)
    covariance = inverse(mended(sums, precision).fisher + precision)
    new = ~np.isin(unknowns.names, problem.model.unknowns.names)
    # The response holds a shift of its own, by the wind, and the halo's dimming stands for the star's flux.
    new[unknowns["star"]] = new[unknowns["sensor_shift"]] = False
    step = (covariance @ unknowns.gradient(theta, sums.score, precision))[new]
    covariance[unknowns["sensor_scale"], unknowns["sensor_scale"]] += _SCALE_BLUR**2
    sigmas = float(np.sqrt(step @ np.linalg.solve(covariance[np.ix_(new, new)], step)))
    return sigmas if sigmas > _STRAIN_SIGMAS else 0.0


def _images(problem: Problem, solution: Solution, learnt: bool) -> Iterator[tuple[Array, int, Array]]:
    """Angles of the field, a channel, and the weighted residuals' three sums at each angle."""
    sums = solution.sums
    if not problem.experiment.rotation:
        variance = sums.weighted_variance if learnt else sums.weight
        for channel, images in enumerate(
            zip(sums.weighted_residual, variance, sums.weighted_third, strict=True)
        ):
            yield np.zeros(1), channel, np.array(images)[:, None]
        return
    pairs = problem.pairs(solution.theta, problem.screened(solution.outliers))
    for chunk in problem.chunks(problem.spread(_TURNING_FRAMES)):
        angles = problem.timeline.angles(chunk)
        assert angles is not None
        for term, data in pairs(chunk):
            variance = data.weight**2 * data.variance if learnt else data.weight
            each = np.array([data.weighted_residual, variance, data.dispersion * data.weight**2])
            yield angles[:: chunk.depth], term.channel, term.share * each


def airy(radius: Array) -> Array:
    """A point source's image, 1 at its peak, at radii in λ/D."""
    argument = np.pi * radius + 1e-9
    return (2 * scipy.special.j1(argument) / argument) ** 2


def _correlated(images: Array, kernel: Array) -> Array:
    """(image, y, x) with a symmetric kernel, as a few separable ones, whose cost grows only with its side."""
    values, vectors = np.linalg.eigh(kernel)
    kept = np.abs(values) > 1e-9 * np.abs(values).max()
    along = partial(scipy.ndimage.correlate1d, mode="constant")
    pairs = zip(values[kept], vectors.T[kept], strict=True)
    return sum((value * along(along(images, line, 1), line, 2) for value, line in pairs), np.zeros(()))


def _matched(problem: Problem, model: ExactModel, solution: Solution) -> tuple[Array, tuple[float, float]]:
    experiment, scene = problem.experiment, model.scene(solution.theta)
    rho_y, rho_x = scene.axes
    positions = np.stack(np.meshgrid(rho_x, rho_y), axis=-1).reshape(-1, 2)
    total = np.zeros((3, len(positions)))
    for angles, channel, images in _images(problem, solution, model.learns_sensor):
        sampling = scene.sampling * experiment.wavelengths[channel] / experiment.wavelength_nm
        half = min(int(_CORE * sampling), max(experiment.camera.shape))
        axis = np.arange(-half, half + 1) / sampling
        core = airy(np.hypot.outer(axis, axis))
        x, y = np.moveaxis(turn(positions, angles) * scene.sampling + scene.star, -1, 0)
        places = [np.broadcast_to(np.arange(len(angles))[:, None], x.shape), y, x]
        for power, image in enumerate(images.reshape(3, -1, *experiment.camera.shape)):
            filtered = _correlated(image, core ** (power + 1))
            total[power] += scipy.ndimage.map_coordinates(
                filtered, places, order=0, mode="grid-constant"
            ).sum(axis=0)
    weighted_residual, weight, third = total
    weight = np.maximum(weight, 1e-9 * weight.max() + 1e-100)
    sigmas = tamed(weighted_residual / np.sqrt(weight), third / weight**1.5)
    if model.learns_sensor:
        # Its weights allow for slow speckles only roughly, so the map's own scatter measures them.
        sigmas = sigmas / max(_MAD * np.median(np.abs(sigmas)), 1)
    x, y = positions[sigmas.argmax()].round(2).tolist()
    return sigmas.reshape(experiment.camera.shape), (x, y)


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
            data.frame_block.spent if data.frame_block else 0
        )
        total += term.share * np.array([np.sum(data.weight * data.residual**2, dtype=float), expected])
    return {
        "held_out_chi2": Result((), total[0] / max(total[1], 1), "reduced chi-square of the frames held out"),
        "held_out_frames": Result((), len(held.recording), "frames held out of the fit"),
    }
