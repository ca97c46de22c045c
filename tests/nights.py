"""A small observation that HCIPy alone makes, and the config that describes it."""

import warnings
from functools import cache, reduce

import numpy as np

import millispeckle as ms
from benchmarks.instrument import small
from benchmarks.instrument.observatory import Turbulence, detected
from millispeckle.fit.keys import changed

STAR, PLANET, SAMPLING, MIDDLE = small.STAR, small.PLANET, small.SAMPLING, 10
_FLAW = [0.05, -0.04, 0.03, 0.04, -0.03, 0.02, 0.03]


def site(**changes):
    built = small.observatory()
    vars(built).update(changes)
    built.upstream = built.upstream + built.zernikes(np.array(_FLAW), 4)
    return built


@cache
def air(count=128):
    return Turbulence(site(), count, np.random.default_rng(11))


def light(phase=None, planet=PLANET, **changes):
    """Expected photons, from an observatory with those changes."""
    return site(**changes).frames(air().seen() if phase is None else phase, [(0, 0, STAR), planet])


@cache
def _plain():
    return light()


def plain():
    """`light()`, to change at will."""
    return _plain().copy()


@cache
def blurred(sigma):
    """`light()` under a Gaussian blur in pixels: its mean over shifts of the camera, by Gauss-Hermite."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    shifts = list(zip(sigma * nodes, weights / weights.sum(), strict=True))
    return sum(a * b * light(star_offset=(x, y)) for x, a in shifts for y, b in shifts)


def scintillating(phase, length):
    """With a log-amplitude that follows the phase's slope along x."""
    return phase + 1j * length * np.gradient(phase, 1 / 24, axis=-1)


def counts(photons, seed=0, **noise):
    return detected(photons, np.random.default_rng(seed), **noise)


def tilts(pointing):
    """(frame, y, x) from (frame, xy) in λ/D."""
    return (pointing @ (2 * np.pi * site().grid.points.T)).reshape(len(pointing), 24, 24)


def told(**keys):
    return changed(small.TOLD, keys)


def without(experiment, *keys):
    """With those dotted keys left out."""
    data = experiment.model_dump(exclude_unset=True)
    for *sections, name in (key.split(".") for key in keys):
        reduce(dict.get, sections, data).pop(name)
    return ms.Experiment.from_dict(data)


def fitted(frames, phase=None, **keys):
    """The warnings are in the fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.FitWarning)
        return ms.estimate(frames, air().seen() if phase is None else phase, told(**keys))


def assert_right(fit, **truth):
    """A good fit, with the planet and each named variable within 4 σ."""
    assert fit.converged and fit.good_fit, fit.warnings.item()
    assert fit.flux_sigma.item() < PLANET[2] / 8
    for name, value in ({"flux": PLANET[2]} | truth).items():
        assert abs(fit[name].item() - value) < 4 * fit[f"{name}_sigma"].item(), name
