"""The modes, and the true aberration of a simulation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.files import PhaseFile
from millispeckle.errors import InputError
from millispeckle.limits import MAX_BASIS_VALUES, MAX_MODES
from millispeckle.optics.bases import fourier, local, zernike

# For each kind: what builds its modes, and about how many it will build.
BASES: dict[str, tuple[Callable[..., tuple[Array, list[str]]], Callable[..., float]]] = {
    "zernike": (zernike.zernike_modes, lambda pixels, first, last: last - first + 1),
    "sinusoid": (fourier.sinusoid_modes, lambda pixels, **_: 1),
    "fourier": (fourier.fourier_modes, lambda pixels, max_cycles: np.pi * max_cycles**2),
    "bspline": (local.bspline_modes, lambda pixels, count, degree: count**2),
    "pixel": (local.pixel_modes, lambda pixels, count: np.pi / 4 * (count or pixels) ** 2),
}
_PATCHES = ("bspline", "pixel")


@dataclass(frozen=True)
class Basis:
    """Modes (mode, y, x), zero outside the pupil, and their names."""

    maps: Array
    names: list[str]


def read_maps(file: PhaseFile, experiment: Experiment, pupil: Array, key: str, **options: Any) -> Array:
    """Phase maps (map, y, x) from a file, in radians on the pupil's grid."""
    from millispeckle.wavefronts.maps import read_phase_maps

    return read_phase_maps(file, pupil, experiment.wavelength_nm, key, **options)


def build_basis(experiment: Experiment, pupil: Array) -> Basis:
    """All groups of `aberration.modes`, in order. Patches that miss the pupil are left out."""
    pixels, lit = len(pupil), pupil != 0
    groups = [np.zeros((0, pixels, pixels))]
    names: list[str] = []
    for number, entry in enumerate(experiment.aberration.modes):
        kind, settings = entry.choice
        key = f"aberration.modes[{number}].{kind}"
        if kind == "file":
            maps = read_maps(settings, experiment, pupil, key, unitless_ok=True)
            if np.iscomplexobj(maps):
                raise InputError(
                    f"{key}: {settings.path} is complex; give real modes and set aberration.complex"
                )
            labels = [f"file{number}[{index}]" for index in range(len(maps))]
            _check_size(len(names) + len(maps), pixels, key)
        else:
            build, count = BASES[kind]
            _check_size(len(names) + int(count(pixels, **dict(settings))), pixels, key)
            maps, labels = build(pixels, **dict(settings))
        if kind in _PATCHES:
            keep = np.flatnonzero(maps[:, lit].any(axis=1))
            maps, labels = maps[keep], [labels[index] for index in keep]
        groups.append(maps * lit)
        names += labels
    return Basis(np.concatenate(groups), names)


def _check_size(modes: int, pixels: int, key: str) -> None:
    most = min(MAX_MODES, MAX_BASIS_VALUES // pixels**2)
    if modes > most:
        raise InputError(
            f"{key}: {modes} modes pass the limit of {most} at {pixels} pupil samples; use fewer"
        )


def per_mode(values: Any, basis: Basis, key: str) -> Array:
    """A list from the config that must have a value for each mode; None is all zeros."""
    if values is None:
        return np.zeros(len(basis.names))
    if len(values) != len(basis.names):
        raise InputError(
            f"aberration.{key}: {len(values)} values for {len(basis.names)} modes; "
            "give one for each mode of aberration.modes"
        )
    return np.array(values, float)


def true_coefficients(experiment: Experiment, basis: Basis) -> Array:
    """(knot, mode), complex: the part of the true aberration that the config gives as coefficients."""
    aberration = experiment.aberration
    listed = None if isinstance(aberration.truth, PhaseFile) else aberration.truth
    static = per_mode(listed, basis, "truth") + 1j * per_mode(aberration.truth_imag, basis, "truth_imag")
    drift = aberration.drift
    if drift is None:
        return static[None]
    rows = drift.truth or (None,) * drift.knots
    if len(rows) != drift.knots:
        raise InputError(
            f"aberration.drift.truth: {len(rows)} lists for {drift.knots} knots; give one for each"
        )
    return static + np.array([per_mode(row, basis, "drift.truth") for row in rows])


def true_map(experiment: Experiment, pupil: Array) -> Array:
    """(y, x): the part of the true aberration that the config gives as a file."""
    truth = experiment.aberration.truth
    if not isinstance(truth, PhaseFile):
        return np.zeros(pupil.shape)
    maps = read_maps(truth, experiment, pupil, "aberration.truth")
    if len(maps) != 1:
        raise InputError(f"aberration.truth: {truth.path} holds {len(maps)} maps; give a file with one")
    return maps[0] * (pupil != 0)


def true_aberration(experiment: Experiment, pupil: Array, basis: Basis) -> Array:
    """(knot, y, x) in radians; complex only where there is an amplitude error."""
    coefficients = true_coefficients(experiment, basis)
    if not coefficients.imag.any():
        coefficients = coefficients.real
    return np.tensordot(coefficients, basis.maps, 1) + true_map(experiment, pupil)
