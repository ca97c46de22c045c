"""What an observer looks at first. All of it comes from sums that the fit has made already."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.fit.quality import airy
from millispeckle.instrument.camera import camera_axes
from millispeckle.model.estimates import ANGLE, FLUX, Estimates, Result
from millispeckle.model.exact import ExactModel
from millispeckle.solver.goodness import Goodness
from millispeckle.solver.matrices import inverse
from millispeckle.solver.steps import Solution


def pictures(problem: Problem, solution: Solution, fit: Estimates, quality: Goodness) -> dict[str, Result]:
    """A pixel that no frame measured is NaN."""
    shape, (count, total, *images) = problem.experiment.frame_shape, solution.sums.seen
    camera, count = ("channel", "camera_y", "camera_x")[-len(shape) :], np.where(count > 0, count, np.nan)
    fluxes = np.hstack([fit[part] for part in ("flux", "sky") if part in fit.unknowns])
    sources = np.einsum("cs,scp->cp", fluxes, np.reshape(images, (-1, *count.shape))) / count
    results = {
        "mean_frame": Result(camera, (total / count).reshape(shape), "mean of the fitted frames", FLUX),
        "without_starlight": Result(
            camera,
            (quality.residual + sources).reshape(shape),
            "mean frame less the fitted starlight and background",
            FLUX,
        ),
    }
    model = problem.model
    axes = (
        model.scene(solution.theta).axes if isinstance(model, ExactModel) else camera_axes(problem.experiment)
    )
    for name, values in zip("yx", axes, strict=True):
        meaning = f"angle from the star along {name}, under any calibration"
        results[f"angle_{name}"] = Result((f"camera_{name}",), values, meaning, ANGLE)
    if quality.spots is not None:
        results["detection_snr"] = Result(
            camera[-2:],
            quality.spots + _restored(problem, fit, *axes),
            "matched filter of the residuals, with each fitted source put back at its own signal-to-noise",
        )
    return results


def _restored(problem: Problem, fit: Estimates, rho_y: Array, rho_x: Array) -> Array:
    """The filter knows nothing of what a source shares with the aberration, so only the fit can rate one."""
    positions = fit.unknowns.value(fit.values, "position", problem.design.sources)
    image = np.zeros((len(rho_y), len(rho_x)))
    for (x, y), places in zip(positions, fit.unknowns["flux"].T, strict=True):
        weights = inverse(fit.covariance[np.ix_(places, places)]) @ problem.stars
        snr = weights @ fit.values[places] / np.sqrt(weights @ problem.stars)
        image += snr * airy(np.hypot.outer(rho_y - y, rho_x - x))
    return image
