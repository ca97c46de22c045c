"""A model that is right but noise that is not: the camera's gain, its excess and read noise, and its dark.

An error of the model is light, and alike in neighbouring pixels. These are not.
"""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.model.effects.base import Finding, Keys
from millispeckle.solver.goodness import goodness
from millispeckle.solver.steps import Solution

_WHITE = 0.12  # of the excess variance, that neighbouring pixels may share
_STATIC = 0.5  # of the excess variance, that stays from frame to frame in a fixed pattern
_GROWS = 4
_EMCCD = (1.7, 2.3)
_OFF = 0.02
_UNSEEN = 0.3  # of the noise's variance: twice what the allowance for unexplained light lets pass
_MOST_UNSEEN = 3  # times the modelled flicker, which a fitted gain can shrink to nothing
_LEVEL = ("camera.background",)


def _values(problem: Problem, solution: Solution) -> list[Array]:
    """The residuals, weights and means (frame, pixel) of all of `problem`'s frames, which must be few."""
    pairs = problem.pairs(solution.theta, problem.screened(solution.outliers))
    found = [
        (data.residual, data.weight, term.partner.mean)
        for chunk in problem.chunks()
        for term, data in pairs(chunk)
    ]
    return [np.concatenate(part).astype(float) for part in zip(*found, strict=True)]


def has_unseen_flicker(problem: Problem, solution: Solution) -> bool:
    """Whether the frames hold the modelled flicker and more besides, as where a sensor misses some phase."""
    residual, weight, _ = _values(problem, solution)
    # Without each frame's own unknowns, which owe the record nothing.
    terms = problem.model.at(solution.theta)
    mean = np.concatenate([term.partner.mean for chunk in problem.chunks() for term in terms(chunk)])
    total = np.maximum(weight.sum(axis=0), 1e-30)
    left, modelled = (
        np.sqrt(weight) * (one - np.sum(weight * one, axis=0) / total) for one in (residual, mean)
    )
    # A record that does not belong to the frames leaves minus its own flicker in the residuals.
    known, noise = np.vdot(modelled, modelled), np.count_nonzero(weight)
    belongs = np.vdot(left, modelled) > -known / 2
    return bool(belongs and _UNSEEN * noise < np.vdot(left, left) - noise < _MOST_UNSEEN * known)


def noise_finding(problem: Problem, solution: Solution) -> Finding | None:
    """From a fit to a few frames."""
    residual, weight, mean = _values(problem, solution)
    good = weight > 0
    sigmas = (residual * np.sqrt(weight)).reshape(-1, *problem.experiment.camera.shape)
    excess = np.mean(sigmas.ravel()[good.ravel()] ** 2) - 1
    shared = (np.sum(sigmas[:, 1:] * sigmas[:, :-1]) + np.sum(sigmas[..., 1:] * sigmas[..., :-1])) / (
        2 * good.sum()
    )
    if problem.model.correlated or (excess > 0 and shared > _WHITE * excess + 3 / np.sqrt(good.sum())):
        return None
    sums = solution.sums
    used = sums.residual_frames > 0
    frames = sums.residual_frames[used]
    squares = (sums.residual[used] ** 2 - sums.residual_variance[used]) / frames**2
    static, level = squares.mean(), sums.seen[1][used] / frames
    bright = level > np.median(level)
    # An offset is the same in every pixel, and an error of the flat grows with the light.
    steady = goodness(sums).residual_chi2 - 1 > _GROWS * max(abs(excess), 0.25)
    if steady and squares[bright].mean() > _GROWS * abs(squares[~bright].mean()):
        spread = np.sqrt(squares.sum() / np.sum(level**2))
        text = f"the pixels' responses differ by {spread:.1%} rms, which a better flat would take out"
        return Finding("observed.flat", text, problem.experiment.calibrating("flat"), calibrated="flat")
    if static > _STATIC * abs(np.mean(residual[good] ** 2 - 1 / weight[good])) and static > 0.05 * np.median(
        mean
    ):
        text = f"each pixel has its own offset, {static**0.5:.2g} photons rms; give darks"
        return Finding("observed.dark", text, {"observed": {"dark": "FILE"}}, covers=_LEVEL)
    return (
        _from_variance(problem, residual[good] ** 2, mean[good], weight[good]) if abs(excess) > _OFF else None
    )


def _from_variance(problem: Problem, squares: Array, mean: Array, weight: Array) -> Finding:
    """The variance is a line in the mean, whose slope is the gain's and whose intercept the read noise's."""
    camera, observed = problem.experiment.camera, problem.experiment.observed
    design = np.column_stack([mean, np.ones_like(mean)])
    for _ in range(3):
        slope, floor = np.linalg.lstsq(design * weight[:, None], squares * weight)[0]
        weight = 1 / np.maximum(design @ [slope, floor], 0.1 * np.median(squares) + 1e-12)
    factor, gain = slope / camera.excess_noise**2, (observed and observed.gain) or 1
    by_slope = np.mean(np.abs(slope - camera.excess_noise**2) * mean * weight)
    by_floor = np.mean(abs(floor - camera.read_noise**2) * weight)
    if factor <= 0 or by_floor > by_slope:
        if floor < -0.05 * np.median(mean):
            offset = (camera.read_noise**2 - floor) / max(slope, 1e-3)
            dark: Keys = {
                "observed": {
                    "dark": float(f"{offset / gain:.3g}") if not (observed and observed.dark) else "FILE"
                }
            }
            text = f"about {offset:.3g} photons in each pixel carry no photon noise, as with a bias left in"
            return Finding("observed.dark", text, dark, covers=_LEVEL)
        noise = float(f"{max(floor, 0) ** 0.5:.3g}")
        text = f"the noise where there is no light is {noise:g} photons, not {camera.read_noise:g}"
        return Finding("camera.read_noise", text, {"camera": {"read_noise": noise}})
    text = f"the variance is {factor:.3g} times what the photons give"
    if _EMCCD[0] < slope < _EMCCD[1] and camera.excess_noise == 1:
        text += f", as in an EMCCD (or else `observed.gain` should be {gain / factor:.3g})"
        return Finding(
            "camera.excess_noise", text, {"camera": {"excess_noise": round(float(slope) ** 0.5, 3)}}
        )
    text += (
        ", so the frames are not in photons"
        + f" (or else `camera.excess_noise` is {slope**0.5:.3g})" * bool(slope > 1)
    )
    return Finding(
        "observed.gain", text, {"observed": {"gain": float(f"{gain / factor:.3g}")}}, covers=("star_flux",)
    )
