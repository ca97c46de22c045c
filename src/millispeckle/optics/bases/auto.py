"""All the modes that a camera can see on a given pupil."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.optics.bases.zernike import zernike_modes
from millispeckle.optics.grid import pupil_axis, pupil_grid
from millispeckle.seeds import generator

MARGIN = 1.0
"""λ/D past the camera's edge. The turbulence scatters speckles from there into view."""

_SHARE = 0.05  # of a mode's speckles that must fall within reach
_ROUNDING = 1e-6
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
    rows, columns = np.nonzero(lit)
    along_y, along_x = _line(pixels, reach_y + MARGIN)[:, rows], _line(pixels, reach_x + MARGIN)[:, columns]
    low = zernike_modes(pixels, 2, _LOW_ORDERS)[0][:, lit] * root
    known = _beyond(np.zeros((0, len(root))), _unit(np.vstack([root, taken[:, lit] * root])), _ROUNDING)
    smooth = _beyond(known, _unit(low), _ROUNDING)
    waves = (along_y[:, None] * along_x).reshape(-1, len(root)) * root
    found = np.vstack([smooth, _beyond(np.vstack([known, smooth]), waves, _SHARE)])
    modes = np.zeros((len(found), pixels, pixels))
    modes[:, lit] = found * (np.linalg.norm(root) / root)
    modes = _by_roughness(modes, pupil)
    return modes, [f"auto{index}" for index in range(len(modes))]


def _by_roughness(modes: Array, pupil: Array) -> Array:
    """The one orthonormal frame of the span that every machine finds: no two modes are equally rough."""
    x, y = pupil_grid(len(pupil))
    weight = np.abs(pupil) * (1 + 0.1 * x + 0.07 * y)
    roughness = np.zeros((len(modes), len(modes)))
    for axis, factor in ((0, 1.0), (1, 1.1)):
        both = np.minimum(np.delete(weight, 0, axis), np.delete(weight, -1, axis))
        steps = (np.diff(modes, axis=axis + 1) * both).reshape(len(modes), both.size)
        roughness += factor * steps @ steps.T
    turned = np.tensordot(np.linalg.eigh(roughness)[1].T, modes, 1)
    facing = np.tensordot(turned, generator("auto modes").standard_normal(pupil.shape), 2)
    return turned * np.sign(facing)[:, None, None]
