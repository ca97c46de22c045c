"""The sources' error bars, scaled to the scatter of the sky about them, and what they are made of."""

from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.fitted import Fitted
from millispeckle.fit.flux_scale import FluxScale
from millispeckle.model.estimates import FLUX, Estimates, Result
from millispeckle.solver.covariance import covariance
from millispeckle.solver.gradients import Direction
from millispeckle.solver.matrices import inverse

_FRAMES = 64  # they give the photons' part to a few percent
_FEWEST_PHOTONS = 3  # the 95% limit where none is seen
PARTS = {
    "photon": "photon and read noise",
    "sensor": "the sensor's error",
    "unexplained": "light that the model lacks",
}


def _influence(fitted: Fitted) -> Array:
    """(flux, unknown): how each flux answers to the scores."""
    solution = fitted.solution
    return inverse(solution.sums.fisher + solution.precision)[fitted.problem.model.unknowns["flux"].ravel()]


def flux_covariance(fitted: Fitted) -> tuple[Array, Array]:
    """The fluxes' formal one (source, channel, source, channel), and its diagonal (channel, source)."""
    solution, places = fitted.solution, fitted.problem.model.unknowns["flux"].T
    picked = (places.reshape(-1, 1) == np.arange(len(solution.theta))).astype(float)
    spread = covariance(solution.sums, solution.precision, picked).reshape(places.shape * 2)
    return spread, np.einsum("scsc->cs", spread)


def source_factors(fitted: Fitted, variance: Array) -> Array:
    """(source): on error bars whose formal variances are (channel, source). None falls below its noise."""
    if not (fitted.noise and variance.size):
        return np.ones(variance.shape[1])
    rows = _influence(fitted)
    priors = np.sum(rows @ fitted.solution.precision * rows, axis=1).reshape(variance.shape)
    factors = fitted.factors(fitted.positions, np.sqrt(np.max(1 - priors / variance, axis=0).clip(0)))
    if not (fitted.scatter and fitted.excess and fitted.problem.model.correlated):
        return factors
    # The scatter is measured against the map's error bars, which see slower speckles than one source's own.
    sums = fitted.solution.sums
    formal = priors + np.sum(rows @ (sums.fisher - sums.excess_information) * rows, axis=1).reshape(
        variance.shape
    )
    wider = fitted.scatter.sandwich(fitted.positions) * np.sqrt(np.mean(formal / variance, axis=0).clip(0))
    return factors * np.maximum(wider, 1)


def _least_variance(fitted: Fitted) -> Array:
    """(channel, source). A variance that follows a handful of counts is too small whenever they fall low."""
    images = fitted.solution.sums.seen[2 : 2 + len(fitted.problem.design.sources)]
    return (_FEWEST_PHOTONS / np.maximum(images.sum(axis=-1).T, 1e-30)) ** 2


def with_budget(fitted: Fitted, formal: Estimates, whole: FluxScale) -> tuple[Estimates, dict[str, Result]]:
    """The estimates with error bars that lack only the `whole` scale's; and each flux's parts, with it."""
    unknowns = formal.unknowns
    variance, scale = formal.sigma[unknowns["flux"]] ** 2, np.ones(len(unknowns))
    scale[unknowns["flux"]] = factors = source_factors(fitted, variance)
    if "position" in unknowns:
        scale[unknowns["position"]] = factors[:, None]
    total, bare = variance * factors**2, fitted.physical or fitted
    spread, few = formal.covariance * np.outer(scale, scale), np.maximum(_least_variance(fitted) - total, 0)
    spread[unknowns["flux"], unknowns["flux"]] += np.minimum(few, fitted.problem.stars[:, None] ** 2)
    physical = np.minimum(flux_covariance(bare)[1] if fitted.physical else variance, total)
    photon = np.minimum(_photon(bare), physical) if bare.problem.model.correlated else physical
    common = (whole.spread**2 + whole.error**2) * formal["flux"] ** 2
    counting = spread[unknowns["flux"], unknowns["flux"]] - total
    parts = photon + counting.clip(0), physical - photon + common, total - physical
    results = {
        f"flux_sigma_{name}": formal.by_channel(
            ("source",), whole.gains[:, None] * np.sqrt(part), f"flux's error from {cause}", FLUX
        )
        for (name, cause), part in zip(PARTS.items(), parts, strict=True)
    }
    return replace(formal, covariance=spread), results


def _photon(fitted: Fitted) -> Array:
    """(channel, source): Σ V (W J v)², for the detector's variance V and each flux's influence v."""
    problem, solution = fitted.problem, fitted.solution
    places, weighting = problem.model.unknowns["flux"], problem.screened(solution.outliers)
    total, rows = np.zeros(places.size), problem.spread(_FRAMES)
    if places.size:
        directions, pairs = list(map(Direction, _influence(fitted))), problem.pairs(solution.theta, weighting)
        for term, data in (pair for chunk in problem.chunks(rows) for pair in pairs(chunk)):
            noise = weighting.dispersion * np.maximum(term.view.mean, 0) + weighting.read_variance
            for number, direction in enumerate(directions):
                change = term.view.tangent(direction)
                change = data.frame_block.project(change[:, None])[0][:, 0] if data.frame_block else change
                total[number] += term.share * np.sum(noise * data.weighted(change) ** 2, dtype=float)
    return total.reshape(places.shape) * len(problem.recording) / len(rows)


def allowance_results(fitted: Fitted) -> dict[str, Result]:
    """How much the fit found that its model lacks."""
    problem, theta = fitted.problem, fitted.solution.theta
    if not problem.model.real_optics:
        return {}
    pixels, at = (terms := fitted.rival or fitted).problem.pixels, terms.solution.theta
    static, flat = pixels.values(at)[:, [0, -2]].swapaxes(0, 1) if pixels else np.zeros((2, *problem.shape))
    walk, ripples = problem.unasked.walk, problem.model.unknowns.value(theta, "ripple", 0)
    drift = theta[problem.model.unknowns["drift"]] @ walk.directions if walk else np.zeros((1, 1))
    shape = problem.experiment.frame_shape
    camera = ("channel", "camera_y", "camera_x")[-len(shape) :]
    learnt = Result(camera, flat.reshape(shape), "error of each pixel's response, as far as it shows")
    return {
        **({"flat_error": learnt} if problem.experiment.calibrates("flat") else {}),
        "unexplained_rms": Result((), np.sqrt(np.mean(static**2)), "unexplained light in a pixel", FLUX),
        "ripple_rms": Result(
            (), np.linalg.norm(ripples), "fitted aberration beyond the camera's modes", "rad"
        ),
        "drift_rms": Result(
            (), np.sqrt(np.sum(drift**2) / len(drift)), "drift that was followed unasked", "rad"
        ),
    }
