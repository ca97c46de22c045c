"""All the modes that a camera can see on a given pupil."""

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.optics.bases.frame import strips
from millispeckle.optics.bases.zernike import zernike_modes
from millispeckle.optics.grid import pupil_axis, pupil_grid
from millispeckle.seeds import generator

MARGIN = 1.0
"""λ/D past the camera's edge. The turbulence scatters speckles from there into view."""

_SHARE = 0.05  # of a mode's speckles that must fall within reach
_ROUNDING = 1e-6
_AT_ONCE = 128
_LOW_ORDERS = 15  # real flaws are largest in these, so they are spanned exactly and not just closely


def _line(pixels: int, reach: float) -> Array:
    """(function, sample): their outer products sum to the kernel that passes up to `reach` cycles."""
    axis, reach = pupil_axis(pixels), min(reach, pixels / 2)
    values, vectors = np.linalg.eigh(2 * reach / pixels * np.sinc(2 * reach * np.subtract.outer(axis, axis)))
    return (vectors * np.sqrt(np.abs(values))).T[values > 1e-4]


def _unit(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def _beyond(spanned: Array, rows: Array, least: float) -> Array:
    """Orthonormal rows for the directions outside `spanned` in which `rows` have at least that power."""
    rows = rows - rows @ spanned.T @ spanned
    values, vectors = np.linalg.eigh(rows @ rows.T)
    return (vectors[:, values > least] / np.sqrt(values[values > least])).T @ rows


def auto_modes(pupil: Array, reach_x: float, reach_y: float, taken: Array) -> tuple[Array, list[str]]:
    """Modes of unit rms whose speckles fall within ±reach λ/D, the smoothest first.

    They are the pupil's Slepian functions for that field, and are orthogonal over the pupil to each other,
    to piston and to the maps (map, y, x) in `taken`.
    """
    pixels, lit = len(pupil), pupil != 0
    root = np.abs(pupil[lit]) / np.abs(pupil).max()
    along_y, along_x = _line(pixels, reach_y + MARGIN), _line(pixels, reach_x + MARGIN)
    low = zernike_modes(pixels, 2, _LOW_ORDERS)[0][:, lit] * root
    known = _beyond(np.zeros((0, len(root))), _unit(np.vstack([root, taken[:, lit] * root])), _ROUNDING)
    smooth = _beyond(known, _unit(low), _ROUNDING)
    spanned = np.zeros((len(known) + len(smooth), pixels, pixels))
    spanned[:, lit] = np.vstack([known, smooth])
    power = np.abs(pupil) ** 2 / np.abs(pupil).max() ** 2
    # The waves are products of a function of y and one of x, so no sum needs them as maps.
    overlaps = (along_y @ (spanned * np.sqrt(power)) @ along_x.T).reshape(len(spanned), -1)
    shares = _concentrated(along_y, along_x, power, overlaps)
    spanned[:, lit] /= root
    modes = np.empty((len(smooth) + len(shares), pixels, pixels))
    modes[: len(smooth)] = spanned[len(known) :]
    for start in range(0, len(shares), _AT_ONCE):
        own = shares[start : start + _AT_ONCE]
        waves = along_y.T @ own.reshape(len(own), len(along_y), -1) @ along_x
        modes[len(smooth) + start :][: len(own)] = waves * lit - np.tensordot(own @ overlaps.T, spanned, 1)
    modes *= np.linalg.norm(root)
    return _by_roughness(modes, pupil), [f"auto{index}" for index in range(len(modes))]


def _concentrated(along_y: Array, along_x: Array, power: Array, overlaps: Array) -> Array:
    """(mode, wave): orthonormal sums of waves, outside those of `overlaps`, that are enough within reach."""
    pairs_y, pairs_x = ((line[:, None] * line).reshape(-1, len(power)) for line in (along_y, along_x))
    gram = (pairs_y @ power @ pairs_x.T).reshape(len(along_y), len(along_y), len(along_x), len(along_x))
    gram = gram.transpose(0, 2, 1, 3).reshape(overlaps.shape[1], -1)
    gram -= overlaps.T @ overlaps
    values, vectors = scipy.linalg.eigh(gram, overwrite_a=True, driver="evd")
    return (vectors[:, values > _SHARE] / np.sqrt(values[values > _SHARE])).T


def _by_roughness(modes: Array, pupil: Array) -> Array:
    """The one orthonormal frame of the span that every machine finds: no two modes are equally rough."""
    x, y = pupil_grid(len(pupil))
    weight = np.abs(pupil) * (1 + 0.1 * x + 0.07 * y)
    roughness = np.zeros((len(modes), len(modes)))
    for axis, factor in ((0, 1.0), (1, 1.1)):
        both = np.minimum(np.delete(weight, 0, axis), np.delete(weight, -1, axis))
        for rows in strips(modes):
            steps = np.diff(modes[:, rows.start : rows.stop + 1 - axis], axis=axis + 1)
            steps = steps[:, both[rows] > 0] * both[rows][both[rows] > 0]
            roughness += factor * (steps @ steps.T)
    turn = np.linalg.eigh(roughness)[1].T
    turn *= np.sign(turn @ np.tensordot(modes, generator("auto modes").standard_normal(pupil.shape), 2))[
        :, None
    ]
    for rows in strips(modes):
        modes[:, rows] = np.tensordot(turn, modes[:, rows], 1)
    return modes
