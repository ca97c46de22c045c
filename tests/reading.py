"""Reading files through the public functions, with what they say on the way."""

import warnings

import numpy as np
from saved_arrays import positions, without_piston

import millispeckle as ms

SMALL = ms.Experiment.from_dict({"pupil": {"pixels": 16}})
ZERNIKES = {"zernike": {"first": 2}}
NM = 1100 / (2 * np.pi)
"""In a radian."""

_X, _Y = positions(16)
MODES = np.array(
    [4 * _X, 4 * _Y, 3**0.5 * (8 * (_X**2 + _Y**2) - 1), 24**0.5 * 4 * _X * _Y, 6**0.5 * 4 * (_X**2 - _Y**2)]
)
"""Zernikes 2 to 6."""
COEFFICIENTS = np.random.default_rng(0).normal(0, 0.2, (24, 5)).round(4)


def phase_of(coefficients):
    return without_piston(np.tensordot(coefficients, MODES[: coefficients.shape[1]], 1))


def heard(function, *arguments, **keys):
    """The result, and all the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **keys)
    return result, "\n".join(str(item.message) for item in caught)


def wavefronts(path, experiment=SMALL, **keys):
    return heard(ms.read_wavefronts, path, experiment, **{"units": "rad", **keys})


def modal(path, **keys):
    return wavefronts(path, **{"basis": ZERNIKES, **keys})


def frames(path, experiment=SMALL, **keys):
    return heard(ms.read_frames, path, experiment, **{"gain": 1, **keys})


def same(found, expected, tolerance=1e-5):
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, atol=tolerance, rtol=0)


def starlight(count, rows, columns):
    """Counts of a star off centre, on a flat sky."""
    y, x = np.indices((rows, columns))
    star = 20 + 2000 / (1 + ((x - columns / 3) ** 2 + (y - rows / 2) ** 2) / 4)
    return np.random.default_rng(0).poisson(star, (count, rows, columns)).astype(np.uint16)
