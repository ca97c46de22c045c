"""Linear algebra for Fisher matrices."""

import numpy as np
import scipy.linalg

from millispeckle.arrays import Array


def inverse(matrix: Array) -> Array:
    """Of a symmetric matrix whose rows span many decades, and which rounding may have left singular."""
    scale = _unit_scale(matrix)
    scaled = matrix * np.outer(scale, scale)
    try:
        half = scipy.linalg.lapack.dpotri(scipy.linalg.cholesky(scaled))[0] if len(matrix) else scaled
        out = half + np.triu(half, 1).T
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(scaled)
        out = (vectors / np.maximum(np.abs(values), 1e-12)) @ vectors.T
    return (out + out.T) / 2 * np.outer(scale, scale)


def marginal(matrix: Array, vector: Array, places: Array) -> tuple[Array, Array]:
    """At some places, the block of `inverse(matrix)` and its product with the vector, for half the work."""
    order = np.r_[np.setdiff1d(np.arange(len(matrix)), places), places]
    own, scale = slice(len(order) - len(places), None), _unit_scale(matrix)[order]
    try:
        root = scipy.linalg.cholesky(matrix[np.ix_(order, order)] * np.outer(scale, scale))
    except np.linalg.LinAlgError:
        rows = inverse(matrix)[places]
        return rows[:, places], rows @ vector
    half = scipy.linalg.lapack.dpotri(root[own, own])[0]
    solved = scale * scipy.linalg.cho_solve((root, False), scale * vector[order], check_finite=False)
    return (half + np.triu(half, 1).T) * np.outer(scale[own], scale[own]), solved[own]


def _unit_scale(matrix: Array) -> Array:
    return 1 / np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-300))


def newton_step(covariance: Array, gradient: Array, room: Array) -> Array:
    """The step to the top of the quadratic model that lowers no unknown by more than its `room`."""
    step = covariance @ gradient
    bounded = np.flatnonzero(np.isfinite(room))
    if np.all(step[bounded] >= -room[bounded]):
        return step
    sigma = np.sqrt(np.diag(covariance)[bounded])
    precision = inverse(covariance[np.ix_(bounded, bounded)] / np.outer(sigma, sigma))
    values, vectors = np.linalg.eigh(precision)
    root = (vectors * np.sqrt(np.abs(values))).T
    free = (step + room)[bounded] / sigma
    held = scipy.optimize.nnls(root, root @ free, maxiter=50 * len(free))[0]
    step += covariance[:, bounded] @ (precision @ (held - free) / sigma)
    step[bounded] = held * sigma - room[bounded]
    return step
