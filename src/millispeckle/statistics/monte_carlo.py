"""Monte-Carlo estimates against the covariance that theory predicts, on plain arrays."""

from dataclasses import dataclass

import numpy as np
import scipy

from millispeckle.arrays import Array

FALSE_ALARM = 0.01
"""The chance that a verdict says no, over all parameters together, when the theory is right."""

_Z_95 = float(scipy.special.ndtri(0.975))
_LEAST_EIGENVALUE = 1e-9  # of a correlation matrix, relative to the largest; below it lies rounding


@dataclass(frozen=True)
class Comparison:
    """Arrays run over parameters. A number that too few realizations leave undefined is NaN."""

    mean: Array
    sd: Array
    sigma_analytic: Array
    ratio: Array
    ratio_low: Array
    ratio_high: Array
    bias_se: Array
    coverage_68: Array
    coverage_95: Array
    covariance_monte_carlo: Array
    joint_ratio: float
    bias_limit: float
    variance_agrees: bool | None
    unbiased: bool | None


def compare(estimates: Array, sigmas: Array, truth: Array, covariance: Array) -> Comparison:
    """Compare `estimates` (realization, parameter), and their own error bars `sigmas`, with theory.

    For n Gaussian estimates, (n - 1) sd²/σ² follows χ² with n - 1 degrees of freedom, and
    (mean - truth)/(sd/√n) follows Student's t. A parameter without a finite, positive σ was held fixed,
    and takes no part in the verdicts; nor does one whose `truth` is NaN in the verdict on bias.
    """
    count, size = estimates.shape
    dof = count - 1
    sigma = np.sqrt(np.diag(covariance))
    free = np.isfinite(sigma) & (sigma > 0)
    mean = estimates.mean(axis=0) if count else np.full(size, np.nan)
    scatter = (estimates - mean).T @ (estimates - mean) / dof if dof > 0 else np.full((size, size), np.nan)
    sd = np.sqrt(np.diag(scatter))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(free, sd / sigma, np.nan)
        bias = np.where(free & (sd > 0), (mean - truth) / sd * np.sqrt(count), np.nan)
    low, high = np.sqrt(dof / scipy.special.chdtri(dof, [0.025, 0.975])) if dof > 0 else (np.nan, np.nan)
    joint, agrees = np.nan, None
    if dof > 0 and free.any():
        joint, rank = _joint_ratio(scatter[np.ix_(free, free)], covariance[np.ix_(free, free)])
        # Half of the false-alarm rate goes to the parameters one by one, and half to all of them at once.
        each = _chi2_chance(dof * ratio[free] ** 2, dof).min() * free.sum()
        together = _chi2_chance(dof * rank * joint**2, dof * rank)
        agrees = bool(each > FALSE_ALARM / 2 and together > FALSE_ALARM / 2)
    tested = np.isfinite(bias)
    limit = float(scipy.special.stdtrit(dof, 1 - FALSE_ALARM / 2 / tested.sum())) if tested.any() else np.nan
    return Comparison(
        mean=mean,
        sd=sd,
        sigma_analytic=sigma,
        ratio=ratio,
        ratio_low=ratio * low,
        ratio_high=ratio * high,
        bias_se=bias,
        coverage_68=_coverage(estimates, sigmas, np.where(free, truth, np.nan)),
        coverage_95=_coverage(estimates, _Z_95 * sigmas, np.where(free, truth, np.nan)),
        covariance_monte_carlo=scatter,
        joint_ratio=joint,
        bias_limit=limit,
        variance_agrees=agrees,
        unbiased=bool((np.abs(bias[tested]) < limit).all()) if tested.any() else None,
    )


def _joint_ratio(scatter: Array, covariance: Array) -> tuple[float, int]:
    """√(tr(Σ⁻¹S)/rank), and the rank of Σ. Unlike the single ratios, it feels wrong correlations."""
    scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    values, vectors = np.linalg.eigh(covariance / scale)
    kept = values > _LEAST_EIGENVALUE * values[-1]
    white = vectors[:, kept] / np.sqrt(values[kept])
    return float(np.sqrt(np.sum(white * (scatter / scale @ white)) / kept.sum())), int(kept.sum())


def _chi2_chance(value: Array | float, dof: int) -> Array:
    """Two-sided."""
    return 2 * np.minimum(scipy.special.chdtr(dof, value), scipy.special.chdtrc(dof, value))


def _coverage(estimates: Array, half_widths: Array, truth: Array) -> Array:
    if not len(estimates):
        return np.full(len(truth), np.nan)
    return np.where(np.isfinite(truth), (np.abs(estimates - truth) <= half_widths).mean(axis=0), np.nan)
