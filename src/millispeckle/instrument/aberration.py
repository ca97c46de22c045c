"""The modes, and the true aberration of a simulation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.files import PhaseFile
from millispeckle.errors import InputError
from millispeckle.instrument.camera import camera_reach, check_camera
from millispeckle.limits import MAX_BASIS_VALUES, MAX_MODES
from millispeckle.optics.bases import fourier, local, zernike
from millispeckle.optics.bases.auto import MARGIN, auto_modes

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
    auto: int = 0
    """How many of them, at the end, are those of `auto`."""


def read_maps(file: PhaseFile, experiment: Experiment, pupil: Array, key: str, **options: Any) -> Array:
    """Phase maps (map, y, x) from a file, in radians on the pupil's grid."""
    from millispeckle.wavefronts.maps import read_phase_maps

    return read_phase_maps(file, pupil, experiment.wavelength_nm, key, **options)


def build_basis(experiment: Experiment, pupil: Array, downstream: bool = False, auto: bool = True) -> Basis:
    """All groups of modes, in order, or all but `auto`. Patches that miss the pupil are left out."""
    surface = experiment.aberration.downstream if downstream else experiment.aberration
    pixels, lit = len(pupil), pupil != 0
    groups = [np.zeros((0, pixels, pixels))]
    names: list[str] = []
    for number, entry in enumerate(surface.modes if surface else ()):
        kind, settings = entry.choice
        key = f"aberration{'.downstream' * downstream}.modes[{number}].{kind}"
        if kind == "auto":
            if not auto:
                break
            maps, labels = _auto(experiment, pupil, np.concatenate(groups), downstream, key)
            return Basis(np.concatenate([*groups, maps]) if names else maps, names + labels, len(labels))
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
    return Basis(groups[1] if len(groups) == 2 else np.concatenate(groups), names)


def _auto(
    experiment: Experiment, pupil: Array, taken: Array, downstream: bool, key: str
) -> tuple[Array, list[str]]:
    check_camera(experiment)
    reach_x, reach_y = camera_reach(experiment)
    _check_size(len(taken) + int(np.pi * (reach_x + MARGIN) * (reach_y + MARGIN)), len(pupil), key)
    if experiment.calibrates("star") and (downstream or experiment.coronagraph.none):
        # With no coronagraph behind it, a tilt is nothing but the star's position.
        taken = np.concatenate([taken, zernike.zernike_modes(len(pupil), 2, 3)[0]])
    return auto_modes(pupil, reach_x, reach_y, taken)


def _check_size(modes: int, pixels: int, key: str) -> None:
    most = min(MAX_MODES, MAX_BASIS_VALUES // pixels**2)
    if modes > most:
        raise InputError(
            f"{key}: {modes} modes pass the limit of {most} at {pixels} pupil samples; use fewer"
        )


def per_mode(values: Any, count: int, key: str) -> Array:
    """A list from the config that must have a value for each of `count` modes; None is all zeros."""
    if values is None:
        return np.zeros(count)
    if len(values) != count:
        raise InputError(
            f"{key}: {len(values)} values for {count} modes; give one for each mode that `modes` lists"
        )
    return np.array(values, float)


def true_map(truth: Any, experiment: Experiment, pupil: Array, key: str) -> Array:
    """(y, x): the true aberration of section `key`, where the config gives it as a file."""
    if not isinstance(truth, PhaseFile):
        return np.zeros(pupil.shape)
    maps = read_maps(truth, experiment, pupil, f"{key}.truth")
    if len(maps) != 1:
        raise InputError(f"{key}.truth: {truth.path} holds {len(maps)} maps; give a file with one")
    return maps[0] * (pupil != 0)
